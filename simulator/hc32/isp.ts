import type { Range } from '../../core/address.js';
import { bytesOf16 } from '../framed/byte-order.js';
import { WORD } from '../framed/chip.js';
import { TOP_LEVEL } from '../framed/isp-chip.js';
import { IspBootloader, LONGEST_WRITE, REPORT_LEVEL } from '../framed/isp.js';
import type { Hc32Chip } from './chip.js';

const STATUS = {
  success: 0x00,
  badCrc: 0x10,
  unknownCommand: 0x20,
  mayNotRead: 0x30,
  mayNotWrite: 0x31,
  mayNotJump: 0x32,
  mayNotErase: 0x33,
  mayNotVerify: 0x34,
  writeFailed: 0x40,
  notBlank: 0x41,
};

const VERSION_PREFIX = [0xff, 0x4c, 0x2d];
const FASTEST_BAUD = 4e6;
const CHECKSUM_UNIT = 0x200;

/**
 * The HC32L12x's commands. It has no status for a bad parameter, so lengths go unchecked: surplus arguments are
 * ignored, and missing ones are whatever earlier frames left in the buffer.
 */
export class Hc32Isp extends IspBootloader<Hc32Chip> {
  protected readonly statuses = STATUS;
  private readonly args = Buffer.alloc(255);

  protected execute(body: Buffer): void {
    const { args } = this;
    args.set(body.subarray(1));
    const address = this.addressAt(args.readUInt32LE());
    switch (this.opcode) {
      case 0x10:
        return this.query();
      case 0x11:
        return this.setBrr(args[0]!, args[1]!);
      case 0x20:
        return this.succeedAfter(this.chip.eraseChip());
      case 0x21:
        return this.erasePage(address);
      case 0x22:
        return this.blankCheck();
      case 0x23:
        return this.verify({ address, length: args.readUInt32LE(4) }, this.isOpen);
      case 0x24:
        return this.verifyPages({ address, length: args.readUInt32LE(4) });
      case 0x27:
        return this.setBase(args.readUInt32LE());
      case 0x28:
        return this.write(address, body.subarray(5));
      case 0x29:
        return this.read({ address, length: args[4]! });
      case 0x2c:
        return this.protect(args[0]!);
      case 0x30:
        return this.jump(args.readUInt32LE());
      default:
        return this.refuse(STATUS.unknownCommand);
    }
  }

  private get isOpen(): boolean {
    return this.chip.level === 0;
  }

  private query(): void {
    this.chip.log.push({ command: 'query' });
    this.succeed([...VERSION_PREFIX, this.chip.variants.revision]);
  }

  private setBrr(first: number, second: number): void {
    const [divider, fraction] = this.chip.variants.brrOrder === 'as-printed' ? [first, second] : [second, first];
    this.succeed();
    this.setBaud(((FASTEST_BAUD / (divider + 1)) * (fraction || 256)) / 256);
  }

  private erasePage(address: number): void {
    const number = this.chip.memory.pageNumberAt(address);
    if (number === undefined) this.refuse(STATUS.mayNotErase, address);
    else this.succeedAfter(this.chip.erasePages([number]));
  }

  private verifyPages(range: Range): void {
    this.verify(range, range.address % CHECKSUM_UNIT === 0 && range.length % CHECKSUM_UNIT === 0);
  }

  private verify(range: Range, allowed: boolean): void {
    if (!allowed || range.length === 0 || this.chip.memory.kindOf(range) !== 'flash') {
      return this.refuse(STATUS.mayNotVerify, range.address);
    }
    this.succeed(bytesOf16(this.checksum(range), 'little'));
  }

  private write(address: number, data: Buffer): void {
    const kind = this.chip.memory.kindOf({ address, length: data.length });
    if (!this.isOpen || !kind || kind === 'signature') return this.refuse(STATUS.mayNotWrite, address);
    if (data.length === 0 || data.length > LONGEST_WRITE) return this.refuse(STATUS.writeFailed, address);
    this.program(address, data);
  }

  private read(range: Range): void {
    if (this.isOpen && range.length > 0 && this.chip.memory.kindOf(range)) this.succeed(this.chip.read(range));
    else this.refuse(STATUS.mayNotRead, range.address);
  }

  private protect(level: number): void {
    if (level <= TOP_LEVEL || level === REPORT_LEVEL) this.setLevel(level);
    else this.refuse(STATUS.unknownCommand);
  }

  private jump(pointer: number): void {
    if (!this.isOpen || !this.chip.memory.kindOf({ address: pointer, length: WORD })) {
      return this.refuse(STATUS.mayNotJump, pointer);
    }
    this.succeed();
    this.chip.jumpThrough(pointer);
  }
}
