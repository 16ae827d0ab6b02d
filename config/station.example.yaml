# yaml-language-server: $schema=schemas/station.json
# `gangflash ports --write station.yaml` makes a file like this from the adapters that are plugged in.
station: line-1

slots:
  - name: '1'
    link:
      type: serial
      # A by-path name stays with the USB socket; /dev/ttyUSB0 goes to whichever adapter is found first.
      path: /dev/serial/by-path/pci-0000:00:14.0-usb-0:2.1:1.0-port0
      baud: 115200
    entry: manual # the fixture or the operator puts the board into its bootloader

  - name: '2'
    link: { type: serial, path: '/dev/serial/by-path/pci-0000:00:14.0-usb-0:2.2:1.0-port0' }
    enabled: false # left out of runs, for instance while its pins are replaced
