// Each function takes a case's context, and what it sets up is undone when the case ends.
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { bridgeCan, I2cTinyUsb, serveCharacterDevice, Spidev } from '../../../dist/simulator/buses/linux/index.js';

const MTU = { classic: 16, fd: 72 };

let canInterfaces = 0;
let spiBuses = 0;

/** Returns the name of a new interface, which is up. With `bitrate`, the board hears it only at that rate. */
export async function attachCan(rig, board, { bitrate } = {}) {
  const name = `vcan${canInterfaces++}`;
  await rig.modprobe('vcan', 'can-raw');
  await rig.run('ip', ['link', 'add', name, 'mtu', board.fd ? MTU.fd : MTU.classic, 'up', 'type', 'vcan']);
  rig.onFinished(() => rig.run('ip', ['link', 'delete', name]));
  rig.onFinished(bridgeCan(name, board, { bitrate }));
  return name;
}

/** Returns the path of a new i2c-dev bus that has these boards on it. */
export async function attachI2c(rig, ...boards) {
  await rig.modprobe('i2c-dev', 'i2c-tiny-usb');
  const { path } = await rig.plug(new I2cTinyUsb(boards));
  return rig.deviceNode(path, 'i2c-');
}

/** Returns the path of a new device that answers spidev's calls. */
export async function attachSpi(rig, board) {
  const path = `/dev/spidev${spiBuses++}.0`;
  await rig.modprobe('cuse');
  rig.onFinished(await serveCharacterDevice(basename(path), new Spidev(board)));
  await rig.waitFor(path, () => existsSync(path));
  return path;
}
