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
  z.strictObject({ kind: z.literal('late-ack'), write: count, ms: count.max(600_000) }),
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

type OfKind<Kind> = Extract<Fault, { kind: Kind }>;

/** Decides when each fault strikes. Counts run from when the faults were set, across resets. */
export class FaultInjector {
  /** Set by the board's link: keeps its answers back for so many real milliseconds. */
  holdAnswers: ((ms: number) => void) | undefined;
  private list: Fault[] = [];
  private bytes = { 'to-board': 0, 'to-host': 0 };
  private writes = 0;
  private uidReads = 0;
  private pulledOut = false;
  private hasHung = false;
  private readonly refusalsLeft = new Map<number, number>();
  private readonly fired = new Set<Fault>();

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
    this.fired.clear();
  }

  get struck(): Fault[] {
    return [...this.fired];
  }

  /** For a lasting fault, asked at the moment when it would act. */
  has(kind: Fault['kind']): boolean {
    return this.strike(kind, () => true) !== undefined;
  }

  /** What the far end receives for the next byte in this direction, if anything. */
  carry(direction: Direction, byte: number): number | undefined {
    const position = this.bytes[direction]++;
    if (this.list.length === 0) return byte;
    const isHere = (fault: OfKind<'drop-byte' | 'corrupt-byte'>): boolean =>
      fault.at === position && fault.direction === direction;
    if (this.strike('drop-byte', isHere)) return undefined;
    return this.strike('corrupt-byte', isHere) ? byte ^ CORRUPTED_BIT : byte;
  }

  /** Whether the byte just carried in this direction arrives twice. */
  doubles(direction: Direction): boolean {
    if (this.list.length === 0) return false;
    const position = this.bytes[direction] - 1;
    return this.strike('double-byte', (fault) => fault.direction === direction && fault.at === position) !== undefined;
  }

  nextFlashWrite(address: number): WriteFate {
    if (this.pullsOutNow()) return 'interrupted';
    const write = this.writes++;
    const isDue = (fault: { write: number }): boolean => fault.write === write;
    const refusal = this.strike('refused-block', isDue);
    if (refusal) this.refusalsLeft.set(address, refusal.times ?? 1);
    const refusals = this.refusalsLeft.get(address);
    if (refusals) {
      this.refusalsLeft.set(address, refusals - 1);
      return 'refused';
    }
    if (this.strike('lost-ack', isDue)) return 'ack-lost';
    const late = this.holdAnswers && this.strike('late-ack', isDue);
    if (late) this.holdAnswers?.(late.ms);
    return 'programmed';
  }

  /** True once only, so that the board works when it is put back. */
  pullsOutNow(): boolean {
    if (this.pulledOut) return false;
    this.pulledOut = this.strike('pulled-out', (fault) => this.writes >= fault.afterWrites) !== undefined;
    return this.pulledOut;
  }

  /** True once only, so that the board works after a reset. */
  hangsNow(): boolean {
    if (this.hasHung || this.list.length === 0) return false;
    this.hasHung = this.strike('hang', (fault) => this.writes >= fault.afterWrites) !== undefined;
    return this.hasHung;
  }

  applyStuckBits(address: number, data: Buffer): void {
    for (const fault of this.list) {
      if (fault.kind !== 'stuck-bit') continue;
      const offset = fault.address - address;
      const byte = data[offset];
      if (byte === undefined || ((byte >> fault.bit) & 1) === fault.value) continue;
      data[offset] = byte ^ (1 << fault.bit);
      this.fired.add(fault);
    }
  }

  /** `uidOffsets` are the places in `data` that hold bytes of the UID. */
  misreadUid(data: Buffer, uidOffsets: number[]): void {
    if (uidOffsets.length === 0) return;
    const read = this.uidReads++;
    if (!this.strike('uid-misread', (fault) => read < fault.reads)) return;
    data[uidOffsets[(read >> 3) % uidOffsets.length]!]! ^= 1 << (read & 7);
  }

  private strike<Kind extends Fault['kind']>(
    kind: Kind,
    isDue: (fault: OfKind<Kind>) => boolean,
  ): OfKind<Kind> | undefined {
    const fault = this.list.find((next): next is OfKind<Kind> => next.kind === kind && isDue(next as OfKind<Kind>));
    if (fault) this.fired.add(fault);
    return fault;
  }
}
