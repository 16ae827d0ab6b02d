import type { Range } from '../../core/address.js';
import type { Routine, UartLine } from '../uart/line.js';
import type { FramedChip } from './chip.js';

const INITIAL_BAUD = 115200;
/** A few dozen cycles a byte, for a CRC in software. */
const CRC_MS_PER_BYTE = 0.001;

/** What the bootloaders that answer each request with one frame have in common. */
export abstract class FramedBootloader<Chip extends FramedChip> {
  protected opcode = 0;
  protected abstract readonly statuses: { success: number; writeFailed: number };
  /** Whether a write is compared with what the memory then holds. */
  protected abstract readonly readsBack: boolean;

  constructor(
    protected readonly chip: Chip,
    protected readonly line: UartLine,
  ) {}

  *run(): Routine {
    this.line.baud = INITIAL_BAUD;
    while (this.chip.state === 'bootloader' && this.chip.protection !== 'permanent') yield* this.serveRequest();
  }

  protected abstract serveRequest(): Routine;

  protected abstract reply(status: number, data: Iterable<number>): void;

  /** More bytes of a frame that has begun; undefined if they timed out. */
  protected *more(length: number): Routine<Buffer | undefined> {
    this.line.patienceMs = this.chip.variants.interByteTimeoutMs ?? undefined;
    const bytes = yield length;
    this.line.patienceMs = undefined;
    return bytes.length === length ? bytes : undefined;
  }

  protected succeed(data: Iterable<number> = []): void {
    this.reply(this.statuses.success, data);
  }

  protected succeedAfter(flashMs: number): void {
    this.line.waitForFlash(flashMs);
    this.succeed();
  }

  protected refuse(status: number, address?: number): void {
    this.chip.log.push({ command: 'refused', opcode: this.opcode, ...(address === undefined ? {} : { address }) });
    this.reply(status, []);
  }

  protected checksum(range: Range): number {
    this.line.pause(range.length * CRC_MS_PER_BYTE);
    return this.chip.checksum(range);
  }

  protected setBaud(baud: number): void {
    this.chip.log.push({ command: 'set-baud', baud: Math.round(baud) });
    this.line.baud = baud;
  }

  /** Carries out and answers a write that has passed the family's checks. */
  protected program(address: number, data: Buffer): void {
    const { chip } = this;
    const range = { address, length: data.length };
    const isFlash = chip.memory.kindOf(range) === 'flash';
    const fate = isFlash ? chip.faults.nextFlashWrite(address) : 'programmed';
    if (fate === 'interrupted') return chip.powerOff();
    if (fate === 'refused') {
      this.refuse(this.statuses.writeFailed, address);
    } else {
      const { ms, complete } = chip.write(address, data);
      this.line.waitForFlash(ms);
      const isGood = complete && (!this.readsBack || chip.peek(range).equals(data));
      if (fate === 'programmed' && isGood) this.succeed();
      if (fate === 'programmed' && !isGood) this.refuse(this.statuses.writeFailed, address);
    }
    if (isFlash && chip.faults.pullsOutNow()) chip.powerOff();
  }

  protected restart(): void {
    this.line.restart(this.chip.variants.resetMs);
    this.line.baud = INITIAL_BAUD;
    this.chip.reset(false);
  }
}
