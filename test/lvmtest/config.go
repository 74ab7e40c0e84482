package lvmtest

// Config keeps LVM's commands from every daemon, and from the files of the system that they run on.
const Config = `global { use_lvmpolld=0 use_lvmlockd=0 notify_dbus=0 event_activation=0 } backup { backup=0 archive=0 }
activation { monitoring=0 udev_sync=0 udev_rules=0 }
devices { obtain_device_list_from_udev=0 external_device_info_source="none" hints="none" }`
