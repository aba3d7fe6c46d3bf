title: UK-AIR's download
titled: GMT hour ending
date_order: dmy
stamps: end
valid_flags: [R, V, P, P*]
clock: UTC
assumes: provisional readings count; a stamp ends its hour; days are in GMT
