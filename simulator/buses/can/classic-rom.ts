import { OP } from '../rom.js';
import { chunksOf, CLASSIC_BYTES } from './frame.js';
import { CanRom, type CanRoutine } from './rom.js';

const SYNC_ID = 0x79;
const ERASE_ALL = 0xff;
const BITRATES: Partial<Record<number, number>> = { 1: 125_000, 2: 250_000, 3: 500_000, 4: 1_000_000 };

/** The ROM's CAN protocol (AN3154). */
export class ClassicCanRom extends CanRom {
  protected readonly opcodes = this.present([
    ...[OP.get, OP.getVersion, OP.getId, OP.speed, OP.read, OP.go, OP.write, OP.erase],
    ...[OP.writeProtect, OP.writeUnprotect, OP.readoutProtect, OP.readoutUnprotect],
  ]);
  private syncsHeard = 0;

  protected *serve(): CanRoutine {
    const { id, data } = yield 'listen';
    if (this.hangs()) return;
    this.opcode = id;
    if (this.synced) return yield* this.execute(data);
    if (id !== SYNC_ID || this.syncsHeard++ < this.variants.syncsIgnored) return;
    this.synced = true;
    this.syncsHeard = 0;
    this.chip.log.push({ command: 'sync', baud: this.bitrate });
    yield* this.ack();
  }

  protected *send(bytes: Iterable<number>): CanRoutine {
    yield { id: this.opcode, data: Buffer.from([...bytes]) };
  }

  protected *sendMemory(data: Buffer): CanRoutine {
    for (const chunk of chunksOf(data, CLASSIC_BYTES)) {
      const whole = chunk.length === CLASSIC_BYTES || this.variants.readTail === 'short-frame';
      for (const piece of whole ? [chunk] : chunksOf(chunk, 1)) yield* this.send(piece);
    }
  }

  protected receiveMemory(length: number): CanRoutine<Buffer | undefined> {
    return this.gather(length, () => true);
  }

  protected executeOwn(data: Buffer): CanRoutine {
    if (this.opcode === OP.go) return data.length === 4 ? this.jump(data.readUInt32BE()) : this.refuse();
    if (this.opcode === OP.erase) return this.erase(data);
    if (data.length !== 1) return this.refuse();
    return this.opcode === OP.speed ? this.speed(data[0]!) : this.writeProtect(data[0]!);
  }

  protected override writeUnprotect(): number {
    if (this.variants.writeUnprotectWorks) return super.writeUnprotect();
    this.chip.log.push({ command: 'write-unprotect' });
    return 0;
  }

  private *speed(code: number): CanRoutine {
    const bitrate = BITRATES[code];
    if (bitrate === undefined) return yield* this.refuse();
    yield* this.ack();
    this.chip.log.push({ command: 'set-baud', baud: bitrate });
    this.bitrate = bitrate;
    this.clock.deafen(this.variants.speedChangeMs);
    if (this.variants.secondSpeedAck === 'sent') yield* this.ack();
  }

  private *erase(data: Buffer): CanRoutine {
    const { pageEraseAcks: pattern, massEraseAcks } = this.variants;
    if (data.length === 0 || (data.length > 1 && pattern !== 'no-count')) return yield* this.refuse();
    yield* this.ack();
    if (data[0] === ERASE_ALL) {
      if (massEraseAcks === 3) yield* this.ack();
      return yield* this.finishErase('all');
    }
    if (pattern === 'no-count') return yield* this.eraseOneByOne([...data]);
    if (pattern === 'count-twice') yield* this.ack();
    const isAcked = (frame: Buffer): boolean =>
      pattern === 'per-frame' || (pattern === 'count-twice' && frame.length === CLASSIC_BYTES);
    const pages = yield* this.gather(data[0]! + 1, isAcked);
    yield* pages && pattern === 'per-page' ? this.eraseOneByOne([...pages]) : this.finishErase(pages && [...pages]);
  }

  private *eraseOneByOne(pages: number[]): CanRoutine {
    if (!this.acceptsErase(pages)) return yield* this.refuse();
    for (const page of pages) yield* this.finishErase([page]);
  }

  private *writeProtect(count: number): CanRoutine {
    yield* this.ack();
    const sectors = yield* this.gather(this.variants.protectCount === 'minus-one' ? count + 1 : count, () => true);
    yield* sectors ? this.ackAndRestart(this.chip.writeProtect([...sectors])) : this.refuse();
  }

  /** Takes frames of any ID, commands included, as data. Undefined if one is empty or overshoots the length. */
  private *gather(length: number, isAcked: (frame: Buffer) => boolean): CanRoutine<Buffer | undefined> {
    const bytes: number[] = [];
    while (bytes.length < length) {
      const { data } = yield 'listen';
      if (data.length === 0 || bytes.push(...data) > length) return undefined;
      if (isAcked(data)) yield* this.ack();
    }
    return Buffer.from(bytes);
  }
}
