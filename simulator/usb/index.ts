export { UsbConnector } from './connector.js';
export { UsbGone, UsbStall } from './device.js';
export type { Answer, UsbDescription, UsbDevice, UsbFunction, UsbSetup } from './device.js';
export { DfuBoard, type DfuBoardOptions } from './dfuse/board.js';
export { DFU_VARIANTS, type DfuVariantCase } from './dfuse/variant-cases.js';
export { dfuVariantsSchema, type DfuVariants } from './dfuse/variants.js';
export { Ft232r, type Ft232rOptions, type GpioWiring } from './ft232r.js';
export { SimulatedUsbPort, type UsbBoard } from './port.js';
export { UsbIpServer } from './usbip/server.js';
