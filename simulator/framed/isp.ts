import type { Routine } from '../uart/line.js';
import { FramedBootloader } from './bootloader.js';
import { bytesOf16 } from './byte-order.js';
import { x25 } from './crc16.js';
import type { IspChip } from './isp-chip.js';

const HEAD = 0x65;
const CRC_BYTES = 2;
export const LONGEST_WRITE = 248;
export const REPORT_LEVEL = 0x55;

export interface IspStatuses {
  success: number;
  badCrc: number;
  writeFailed: number;
  notBlank: number;
}

/** The frames that CW32 and HC32 share, and the few commands that differ only in their opcodes. */
export abstract class IspBootloader<Chip extends IspChip> extends FramedBootloader<Chip> {
  protected abstract override readonly statuses: IspStatuses;
  protected readonly readsBack = true;
  protected base = 0;

  /** `body` is the opcode and its arguments. */
  protected abstract execute(body: Buffer): void;

  protected *serveRequest(): Routine {
    if ((yield 1)[0] !== HEAD) return;
    const length = (yield* this.more(1))?.[0];
    if (length === undefined) return;
    const rest = yield* this.more(length + CRC_BYTES);
    if (!rest) return;
    const body = rest.subarray(0, length);
    this.opcode = body[0] ?? 0;
    if (x25(Buffer.from([HEAD, length, ...body])) === rest.readUInt16LE(length)) this.execute(body);
    else this.refuse(this.statuses.badCrc);
  }

  protected reply(status: number, data: Iterable<number>): void {
    const body = [status, ...data];
    // After a read of 255 bytes the length wraps to 0.
    const frame = Buffer.from([HEAD, body.length & 0xff, ...body]);
    this.line.send([...frame, ...bytesOf16(x25(frame), 'little')]);
  }

  protected setBase(address: number): void {
    this.chip.log.push({ command: 'set-base', address });
    this.base = address;
    this.succeed();
  }

  protected addressAt(offset: number): number {
    return (this.base + offset) >>> 0;
  }

  protected blankCheck(): void {
    this.reply(this.chip.isFlashBlank() ? this.statuses.success : this.statuses.notBlank, []);
  }

  protected setLevel(level: number): void {
    if (level === REPORT_LEVEL) {
      this.chip.log.push({ command: 'get-level' });
      return this.succeed([this.chip.level]);
    }
    this.line.waitForFlash(this.chip.setLevel(level));
    this.succeed([level]);
    if (this.chip.variants.resetsAfterLevel) this.restart();
  }

  protected override restart(): void {
    this.base = 0;
    super.restart();
  }
}
