# Hourly PM2.5 at 36 stations in Beijing, May 2014 to April 2015: the benchmark AQI-36.
name: beijing
place: Beijing
loader: beijing
start: null
end: null
step: hour # day averages the hours
