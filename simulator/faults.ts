import { z } from 'zod';
import { addressSchema } from '../core/address.js';

const count = z.int().min(0);
const directionSchema = z.enum(['to-board', 'to-host']);

export const faultSchema = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('no-answer') }),
  z.strictObject({ kind: z.literal('babble') }),
  z.strictObject({
    kind: z.literal('stuck-bit'),
    address: addressSchema,
    bit: z.int().min(0).max(7),
    value: z.literal([0, 1]),
  }),
  z.strictObject({ kind: z.literal('drop-byte'), direction: directionSchema, at: count }),
  z.strictObject({ kind: z.literal('corrupt-byte'), direction: directionSchema, at: count }),
  z.strictObject({ kind: z.literal('double-byte'), direction: directionSchema, at: count }),
  z.strictObject({ kind: z.literal('lost-ack'), write: count }),
  z.strictObject({ kind: z.literal('refused-block'), write: count, times: z.int().min(1).optional() }),
  z.strictObject({ kind: z.literal('pulled-out'), afterWrites: count }),
  z.strictObject({ kind: z.literal('hang'), afterWrites: count }),
  z.strictObject({ kind: z.literal('uid-misread'), reads: count }),
  z.strictObject({ kind: z.literal('protect-ignored') }),
]);

export type Fault = z.output<typeof faultSchema>;
export type Direction = z.output<typeof directionSchema>;
export type WriteFate = 'programmed' | 'ack-lost' | 'refused' | 'interrupted';

const CORRUPTED_BIT = 0x10;

/** Decides when each fault strikes. Counts run from when the faults were set, across resets. */
export class FaultInjector {
  private list: Fault[] = [];
  private bytes = { 'to-board': 0, 'to-host': 0 };
  private writes = 0;
  private uidReads = 0;
  private pulledOut = false;
  private hasHung = false;
  private readonly refusalsLeft = new Map<number, number>();

  get faults(): Fault[] {
    return this.list;
  }

  set faults(faults: Fault[]) {
    this.list = faults;
    this.bytes = { 'to-board': 0, 'to-host': 0 };
    this.writes = 0;
    this.uidReads = 0;
    this.pulledOut = false;
    this.hasHung = false;
    this.refusalsLeft.clear();
  }

  has(kind: Fault['kind']): boolean {
    return this.list.some((fault) => fault.kind === kind);
  }

  /** What the far end receives for the next byte in this direction, if anything. */
  carry(direction: Direction, byte: number): number | undefined {
    const position = this.bytes[direction]++;
    for (const fault of this.list) {
      if (!('at' in fault) || fault.at !== position || fault.direction !== direction) continue;
      if (fault.kind === 'drop-byte') return undefined;
      if (fault.kind === 'corrupt-byte') return byte ^ CORRUPTED_BIT;
    }
    return byte;
  }

  /** Whether the byte just carried in this direction arrives twice. */
  doubles(direction: Direction): boolean {
    const position = this.bytes[direction] - 1;
    return this.list.some(
      (fault) => fault.kind === 'double-byte' && fault.direction === direction && fault.at === position,
    );
  }

  nextFlashWrite(address: number): WriteFate {
    if (this.pullsOutNow()) return 'interrupted';
    const write = this.writes++;
    for (const fault of this.list) {
      if (fault.kind === 'refused-block' && fault.write === write) this.refusalsLeft.set(address, fault.times ?? 1);
    }
    const refusals = this.refusalsLeft.get(address);
    if (refusals) {
      this.refusalsLeft.set(address, refusals - 1);
      return 'refused';
    }
    return this.list.some((fault) => fault.kind === 'lost-ack' && fault.write === write) ? 'ack-lost' : 'programmed';
  }

  /** True once only, so that the board works when it is put back. */
  pullsOutNow(): boolean {
    if (this.pulledOut) return false;
    this.pulledOut = this.list.some((fault) => fault.kind === 'pulled-out' && this.writes >= fault.afterWrites);
    return this.pulledOut;
  }

  /** True once only, so that the board works after a reset. */
  hangsNow(): boolean {
    if (this.hasHung) return false;
    this.hasHung = this.list.some((fault) => fault.kind === 'hang' && this.writes >= fault.afterWrites);
    return this.hasHung;
  }

  applyStuckBits(address: number, data: Buffer): void {
    for (const fault of this.list) {
      if (fault.kind !== 'stuck-bit') continue;
      const offset = fault.address - address;
      const byte = data[offset];
      if (byte !== undefined) data[offset] = (byte & ~(1 << fault.bit)) | (fault.value << fault.bit);
    }
  }

  /** `uidOffsets` are the places in `data` that hold bytes of the UID. */
  misreadUid(data: Buffer, uidOffsets: number[]): void {
    if (uidOffsets.length === 0) return;
    const read = this.uidReads++;
    if (!this.list.some((fault) => fault.kind === 'uid-misread' && read < fault.reads)) return;
    data[uidOffsets[(read >> 3) % uidOffsets.length]!]! ^= 1 << (read & 7);
  }
}
