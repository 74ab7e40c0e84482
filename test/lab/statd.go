package lab

// StartStatd is the start of a guest's script that mounts with locks. It runs what a booted system
// would, and what mount.nfs insists on.
const StartStatd = `
mount -t tmpfs state /var/lib/nfs
mkdir -p /var/lib/nfs/sm /var/lib/nfs/sm.bak /run/rpcbind
rpcbind
rpc.statd
`
