export { bridgeCan, type CanBridgeOptions } from './can-bridge.js';
export { serveCharacterDevice } from './cuse.js';
export { I2cTinyUsb } from './i2c-tiny-usb.js';
export { Spidev } from './spidev.js';
