# PM2.5 at 37 monitors around Atlanta, 2003 to 2005, with the chemistry model CMAQ as `ctm`.
name: atlanta
place: the Atlanta region
loader: atlanta
start: null
end: null
