# How record:=true writes its bag. A chunk stays in memory until it is full, so small ones leave
# little to lose when the recorder is killed: about a second at 25 Hz.
chunkSize: 8192
