title: Chile's SINCA download
has: [Registros validados, Registros preliminares, Registros no validados]
columns:
  value: [Registros validados+Registros preliminares+Registros no validados]
date_order: ymd
decimal: comma
stamps: end
assumes: preliminary and unvalidated readings count; a stamp ends its hour
