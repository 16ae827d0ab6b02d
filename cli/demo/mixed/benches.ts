import { CanBoard, I2cBoard, SimulatedSlcanPort, SpiBoard } from '../../../simulator/buses/index.js';
import { Board, SimulatedPort } from '../../../simulator/index.js';
import { Mp1Board, SimulatedMp1Port } from '../../../simulator/mp1/index.js';
import { RadioTarget, SimulatedDongle } from '../../../simulator/radio/index.js';
import { DfuBoard, SimulatedUsbPort, type UsbBoard } from '../../../simulator/usb/index.js';
import type { Target } from '../../../workers/bootloaders/connection.js';
import { canOpener, i2cOpener, spiOpener, usbOpener } from './openers.js';
import { flashProduct, linuxProduct, type Product } from './products.js';

/** The boards share a process with the daemon, whose pauses would pass for theirs if they kept real time. */
const timeScale = 0;
/** For the same reason, an MP1 must not give up on a packet whose bytes are held up. */
const MP1_VARIANTS = { jitterMs: 2000 };

/** One simulated board, and the way to it. */
export interface Bench {
  /** As `--port` would name it. */
  port: string;
  product: Product;
  openers?: Target['openers'];
  close?(): void;
}

function uart(part: string): Bench {
  const [port, board] = [SimulatedPort.open(), new Board({ part, timeScale })];
  port.insert(board);
  return { port: port.path, product: flashProduct(part, board.read.bind(board)), close: () => port.close() };
}

function usb(path: string, board: UsbBoard, product: Product): Bench {
  const port = new SimulatedUsbPort();
  port.insert(board);
  return { port: `usb:${path}`, product, openers: { usb: usbOpener(port) }, close: () => port.remove() };
}

function dfu(part: string, path: string): Bench {
  const board = new DfuBoard({ part, timeScale });
  return usb(path, board, flashProduct(part, board.read.bind(board)));
}

function mp15OnUsb(path: string): Bench {
  const board = new Mp1Board({ chip: 'MP15', timeScale, variants: MP1_VARIANTS });
  return usb(path, board, linuxProduct('STM32MP157C', board));
}

function mp13OnUart(): Bench {
  const [port, board] = [SimulatedMp1Port.open(), new Mp1Board({ chip: 'MP13', timeScale, variants: MP1_VARIANTS })];
  port.insert(board);
  return { port: port.path, product: linuxProduct('STM32MP135F', board), close: () => port.close() };
}

function spi(part: string, path: string): Bench {
  const board = new SpiBoard({ part, timeScale });
  return {
    port: `spi:${path}`,
    product: flashProduct(part, board.peek.bind(board)),
    openers: { spi: spiOpener(board) },
  };
}

function i2c(part: string, path: string): Bench {
  const board = new I2cBoard({ part, timeScale });
  const product = flashProduct(part, board.peek.bind(board));
  return { port: `i2c:${path}@${board.address}`, product, openers: { i2c: i2cOpener(board) } };
}

function socketCan(part: string, kind: 'can' | 'fdcan', name: string): Bench {
  const board = new CanBoard({ part, fd: kind === 'fdcan', timeScale });
  const product = flashProduct(part, board.peek.bind(board));
  return { port: `${kind}:${name}`, product, openers: { can: canOpener(board) } };
}

function slcan(part: string): Bench {
  const [port, board] = [SimulatedSlcanPort.open(), new CanBoard({ part, timeScale })];
  port.insert(board);
  return { port: `slcan:${port.path}`, product: flashProduct(part, board.peek.bind(board)), close: () => port.close() };
}

function radio(part: string): Bench {
  const [dongle, target] = [SimulatedDongle.open(), new RadioTarget({ timeScale })];
  dongle.add(target);
  const product = flashProduct(part, target.read.bind(target));
  return { port: `radio:${dongle.path}@${target.eui64}`, product, close: () => dongle.close() };
}

/** A board of every protocol, by the name that its slot and its recipe get. */
export function openBenches(): Map<string, Bench> {
  return new Map([
    ['stm32-usart', uart('STM32F103CB')],
    ['ft32-uart', uart('FT32F072xB')],
    ['cw32-uart', uart('CW32F030x8')],
    ['hc32-uart', uart('HC32L12x')],
    ['ciu32-uart', uart('CIU32L051x8')],
    ['stm32-dfu', dfu('STM32F072CB', '1-1')],
    ['ft32-dfu', dfu('FT32F072xB', '1-2')],
    ['stm32mp1-usb', mp15OnUsb('1-3')],
    ['stm32mp1-uart', mp13OnUart()],
    ['stm32-spi', spi('STM32F411CE', 'simulated0')],
    ['ft32-spi', spi('FT32F072xB', 'simulated1')],
    ['stm32-i2c', i2c('STM32F411CE', 'simulated0')],
    ['stm32-can', socketCan('STM32F105RC', 'can', 'simulated0')],
    ['stm32-slcan', slcan('STM32F105RC')],
    ['stm32-fdcan', socketCan('STM32G431KB', 'fdcan', 'simulated1')],
    ['stm32w-radio', radio('STM32W108CB')],
  ]);
}
