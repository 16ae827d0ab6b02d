import { JobError } from '../errors.js';
import { paint, type Segment } from '../images/segments.js';

/** U-Boot's structure: a version and a state, then a value and a status for each of 96 words. */
export const OTP_BYTES = 776;
const WORDS = 96;
const VERSION = 2;
const [UPDATE, LOCK] = [0x80000000, 0x40000000];
const UID_WORDS = [13, 14, 15];

const valueAt = (word: number): number => 8 + word * 8;

export function isKnownOtp(table: Buffer): boolean {
  return table.length === OTP_BYTES && table.readUInt32LE() === VERSION;
}

export function uidInOtp(table: Buffer): Buffer {
  return Buffer.concat(UID_WORDS.map((word) => table.subarray(valueAt(word), valueAt(word) + 4)));
}

/**
 * The structure to send so that the words which `patches` touch get their values, or nothing if they have them.
 * Only those words are marked for update, and only blank ones: fuses cannot be taken back.
 */
export function otpUpdate(table: Buffer, patches: readonly Segment[], lock: boolean): Buffer | undefined {
  const all = [{ address: 0, length: WORDS * 4 }];
  const wanted = paint(all, patches)[0]!.data;
  const touched = paint(
    all,
    patches.map(({ address, data }) => ({ address, data: Buffer.alloc(data.length, 0xff) })),
  )[0]!.data;
  const update = Buffer.alloc(OTP_BYTES);
  table.copy(update, 0, 0, 8);
  let changes = 0;
  for (let word = 0; word < WORDS; word++) {
    if (touched.readUInt32LE(word * 4) === 0) continue;
    const [value, present, status] = [
      wanted.readUInt32LE(word * 4),
      table.readUInt32LE(valueAt(word)),
      table.readUInt32LE(valueAt(word) + 4),
    ];
    if (present === value && (!lock || status & LOCK)) continue;
    if (present !== value && present !== 0)
      throw new JobError(
        'not-blank',
        `OTP word ${word} already holds another value.`,
        'Fuses cannot be changed. If this board was programmed before, scan its barcode so that it gets its own values again.',
      );
    update.writeUInt32LE(value, valueAt(word));
    update.writeUInt32LE(UPDATE + (lock ? LOCK : 0), valueAt(word) + 4);
    changes++;
  }
  return changes > 0 ? update : undefined;
}
