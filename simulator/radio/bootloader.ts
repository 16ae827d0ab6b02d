import { holds } from '../../core/address.js';
import type { ChipClock } from '../buses/clock.js';
import { ACK, NACK, OP } from '../buses/rom.js';
import { xorOf } from '../buses/xor-rom.js';
import type { FaultInjector } from '../faults.js';
import type { Stm32wChip } from './chip.js';
import { LONGEST_FRAME } from './mac.js';
import type { RadioVariants } from './variants.js';

/** A command's later steps. It is resumed with the payload of each frame. */
type Steps<Result = void> = Generator<void, Result, Buffer>;

const WRITE_INCREMENTAL = 0x36;
const OPCODES = [OP.get, OP.getVersion, OP.getId, OP.read, OP.go, OP.write, OP.erase, WRITE_INCREMENTAL];
/** All that a broadcast may ask, and all that a protected chip does. */
const QUERIES: number[] = [OP.get, OP.getVersion, OP.getId];
const LONGEST_TRANSFER = 96;
const GO_REPLIES = { 'two-acks': [ACK, ACK], 'one-ack': [ACK], none: undefined };

/** The over-the-air bootloader (AN3262), above the MAC layer. */
export class OtaBootloader {
  /** Where Write Incremental writes next. No command reads it. */
  writePointer: number;
  private readonly receiveBuffer = Buffer.alloc(LONGEST_FRAME);
  private steps: Steps | undefined;
  private opcode = 0;

  constructor(
    private readonly chip: Stm32wChip,
    private readonly variants: RadioVariants,
    private readonly faults: FaultInjector,
    private readonly clock: ChipClock,
    private readonly reply: (payload: number[]) => void,
  ) {
    this.writePointer = chip.applicationBase;
  }

  /** Inside a command, any frame is taken for the next step, a broadcast too. */
  take(payload: Buffer, isBroadcast: boolean): void {
    payload.copy(this.receiveBuffer);
    if (!this.steps && isBroadcast && !QUERIES.includes(payload[0] ?? -1)) return;
    this.steps ??= this.command(payload);
    if (this.steps.next(payload).done) this.steps = undefined;
    // It runs from the flash that it has just harmed.
    if (this.chip.bootloaderTouched && !this.chip.bootloaderIntact) this.chip.state = 'crashed';
  }

  abandonCommand(): void {
    this.steps = undefined;
  }

  private *command(payload: Buffer): Steps {
    this.opcode = payload[0] ?? 0;
    if (payload.length !== 2 || xorOf(payload) !== 0xff || !OPCODES.includes(this.opcode)) return this.refuse();
    if (QUERIES.includes(this.opcode)) return this.answerQuery();
    if (this.chip.readProtected) return this.refuse();
    this.reply([ACK]);
    if (this.opcode === OP.read) yield* this.read();
    else if (this.opcode === OP.go) yield* this.go();
    else if (this.opcode === OP.write) yield* this.write();
    else if (this.opcode === OP.erase) yield* this.erase();
    else yield* this.writeBlock(this.writePointer);
  }

  private answerQuery(): void {
    const { getCount, version } = this.variants;
    const tell = (command: 'get' | 'get-version' | 'get-id', bytes: number[]): void => {
      this.chip.log.push({ command });
      this.reply([ACK, ...bytes, ACK]);
    };
    if (this.opcode === OP.get) tell('get', [getCount, version, ...OPCODES]);
    else if (this.opcode === OP.getVersion) tell('get-version', [version, 0x00, 0x00]);
    else tell('get-id', [0x01, this.chip.id >> 8, this.chip.id & 0xff]);
  }

  private *read(): Steps {
    const address = yield* this.address();
    if (address === undefined || !this.chip.has({ address, length: 1 })) return this.refuse(address);
    this.reply([ACK]);
    const count = this.sized(yield, 2);
    const range = { address, length: (count?.[0] ?? 0) + 1 };
    if (!count || xorOf(count) !== 0xff || range.length > LONGEST_TRANSFER || !this.chip.has(range)) {
      return this.refuse(address);
    }
    this.chip.log.push({ command: 'read', ...range });
    this.reply([ACK, ...this.chip.peek(range)]);
  }

  private *go(): Steps {
    const address = yield* this.address();
    if (address === undefined || !this.chip.has({ address, length: 4 })) return this.refuse(address);
    const reply = GO_REPLIES[this.variants.goReply];
    if (reply) this.reply(reply);
    this.chip.go(address);
  }

  private *write(): Steps {
    const address = yield* this.address();
    if (address === undefined) return this.refuse();
    if (!this.chip.has({ address, length: 1 }) && this.variants.badAddress === 'nack') return this.refuse(address);
    this.reply([ACK]);
    yield* this.writeBlock(address);
  }

  private *writeBlock(address: number): Steps {
    const data = yield* this.list();
    if (!data || data.length > LONGEST_TRANSFER) return this.refuse(address);
    const isFlash = holds(this.chip.flash, address);
    const fate = isFlash ? this.faults.nextFlashWrite(address) : 'programmed';
    if (fate === 'refused') this.refuse(address);
    if (fate === 'programmed' || fate === 'ack-lost') this.program(address, data, fate === 'programmed');
    if (fate === 'interrupted' || (isFlash && this.faults.pullsOutNow())) this.chip.state = 'unpowered';
  }

  private program(address: number, data: Buffer, acknowledges: boolean): void {
    const ms = this.chip.write(address, data);
    if (ms === undefined) return this.refuse(address);
    const entry = { command: 'write', address, length: data.length } as const;
    this.chip.log.push(this.opcode === WRITE_INCREMENTAL ? { ...entry, incremental: true } : entry);
    this.writePointer = address + data.length;
    this.clock.waitForFlash(ms);
    if (acknowledges) this.reply([ACK]);
  }

  private *erase(): Steps {
    const pages = yield* this.list();
    const ms = pages && this.chip.erase([...pages]);
    if (!pages || ms === undefined) return this.refuse();
    this.chip.log.push({ command: 'erase', pages: [...pages] });
    this.clock.waitForFlash(ms);
    this.reply([ACK]);
  }

  private *address(): Steps<number | undefined> {
    const frame = this.sized(yield, 5);
    return frame && xorOf(frame) === 0 ? frame.readUInt32BE() : undefined;
  }

  /** The bytes between a count and its XOR. */
  private *list(): Steps<Buffer | undefined> {
    const payload = yield;
    const frame = this.sized(payload, (payload[0] ?? 0) + 3);
    return frame && xorOf(frame) === 0 ? frame.subarray(1, -1) : undefined;
  }

  private sized(payload: Buffer, length: number): Buffer | undefined {
    if (payload.length === length) return payload;
    const isFilledUp = this.variants.shortStep === 'stale' && length <= this.receiveBuffer.length;
    return isFilledUp ? this.receiveBuffer.subarray(0, length) : undefined;
  }

  private refuse(address?: number): void {
    this.chip.log.push({ command: 'refused', opcode: this.opcode, ...(address === undefined ? {} : { address }) });
    this.reply([NACK]);
  }
}
