# Cameletti et al. (2013): 24 fitting and 10 validation stations, October 2005 to March 2006.
name: piemonte
place: Piemonte
loader: piemonte
start: null
end: null
