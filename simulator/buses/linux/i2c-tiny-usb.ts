import { UsbConnector } from '../../usb/connector.js';
import { NO_DATA, UsbStall, type UsbDescription, type UsbDevice, type UsbSetup } from '../../usb/device.js';
import type { UsbBoard } from '../../usb/port.js';
import { I2cNack, type I2cBoard } from '../i2c/board.js';

const REQUEST = { getFunctions: 1, setDelay: 2, getStatus: 3, transfer: 4 };
const FIRST_MESSAGE = 1;
const POSITION_BITS = 3;
const STATUS = { idle: 0, acknowledged: 1, notAcknowledged: 2 };
const READ_FLAG = 1;
const TYPE_BITS = 0x60;
const VENDOR = 0x40;
/** Plain I2C and emulated SMBus. */
const FUNCTIONS = Buffer.from([0x09, 0x00, 0xff, 0x0e]);

const DESCRIPTION: UsbDescription = {
  vendorId: 0x0403,
  productId: 0xc631,
  release: 0x0205,
  speed: 'full',
  manufacturer: 'Gangflash simulator',
  product: 'i2c-tiny-usb',
  serial: '1',
  interfaceClass: [0xff, 0x00, 0x00],
  alternates: ['i2c-tiny-usb'],
};

function isTransfer({ requestType, request }: UsbSetup): boolean {
  return (requestType & TYPE_BITS) === VENDOR && (request & ~POSITION_BITS) === REQUEST.transfer;
}

/** A plug whose I2C transfers last as long as the clock is stretched. Other firmware answers at once. */
class StretchingConnector extends UsbConnector {
  private readonly wrappers = new WeakMap<UsbDevice, UsbDevice>();

  constructor(private readonly transfer: (setup: UsbSetup, data: Uint8Array) => Promise<Buffer>) {
    super(0);
  }

  override get device(): UsbDevice | undefined {
    const plain = super.device;
    if (plain && !this.wrappers.has(plain)) this.wrappers.set(plain, this.wrap(plain));
    return plain && this.wrappers.get(plain);
  }

  private wrap(plain: UsbDevice): UsbDevice {
    return {
      speed: plain.speed,
      control: (setup, data = NO_DATA, signal) =>
        isTransfer(setup) ? this.transfer(setup, data) : plain.control(setup, data, signal),
      bulkIn: (...request) => plain.bulkIn(...request),
      bulkOut: (...request) => plain.bulkOut(...request),
      reset: () => plain.reset(),
    };
  }
}

/** The USB adapter of Linux's i2c-tiny-usb driver, with boards on its bus. */
export class I2cTinyUsb implements UsbBoard {
  readonly usb: UsbConnector = new StretchingConnector((setup, data) => this.transfer(setup, data));
  private status = STATUS.idle;

  constructor(private readonly boards: I2cBoard[]) {}

  reset(): void {
    this.status = STATUS.idle;
    this.usb.enumerate({ description: DESCRIPTION, request: (setup) => this.answer(setup) });
  }

  private answer({ request }: UsbSetup): Buffer {
    if (request === REQUEST.getFunctions) return FUNCTIONS;
    if (request === REQUEST.getStatus) return Buffer.from([this.status]);
    if (request === REQUEST.setDelay) return NO_DATA;
    throw new UsbStall();
  }

  private async transfer({ request, value, index: address, length }: UsbSetup, data: Uint8Array): Promise<Buffer> {
    const isRead = (value & READ_FLAG) !== 0;
    const board = this.boards.find((candidate) => candidate.address === address);
    try {
      // The ROM waits for a STOP, and does not answer a repeated START.
      if (!board || !(request & FIRST_MESSAGE)) throw new I2cNack(address);
      const answer = isRead ? await board.read(address, length) : await board.write(address, data);
      this.status = STATUS.acknowledged;
      return answer ?? NO_DATA;
    } catch (error) {
      if (!(error instanceof I2cNack)) throw error;
      this.status = STATUS.notAcknowledged;
      return Buffer.alloc(isRead ? length : 0);
    }
  }
}
