import { StageError } from './phases.js';
import type { Mp1Switches } from './variants.js';

export interface OtpWord {
  value: number;
  locked: boolean;
}

const WORDS = 96;
const FIRST_UID_WORD = 13;
const VERSION = 2;
const HEAD_BYTES = 8;
const LEGACY_BYTES = 1024;
const STATUS = { update: 0x80000000, permanentLock: 0x40000000 };

/** The OTP words, and the structure in which U-Boot shows them. */
export class Otp {
  readonly words: OtpWord[] = Array.from({ length: WORDS }, () => ({ value: 0, locked: false }));

  constructor(
    private readonly service: Mp1Switches['otp'],
    uid: string,
    preset: Record<number, Partial<OtpWord>>,
  ) {
    uid
      .match(/.{8}/g)!
      .forEach((hex, i) => (this.words[FIRST_UID_WORD + i] = { value: parseInt(hex, 16), locked: true }));
    this.words.forEach((word, number) => Object.assign(word, preset[number]));
  }

  /** Undefined where U-Boot has no such service. */
  get structure(): Buffer | undefined {
    if (this.service === 'absent') return undefined;
    if (this.service === 'legacy') return Buffer.alloc(LEGACY_BYTES).fill(1, 0, 1);
    const structure = Buffer.alloc(HEAD_BYTES + WORDS * 8);
    structure.writeUInt32LE(VERSION);
    this.words.forEach(({ value, locked }, number) => {
      structure.writeUInt32LE(value, HEAD_BYTES + number * 8);
      structure.writeUInt32LE(locked ? STATUS.permanentLock : 0, HEAD_BYTES + number * 8 + 4);
    });
    return structure;
  }

  /** Words before one that fails stay burnt. */
  burn(structure: Buffer): void {
    if (this.service !== 'version-2' || structure.readUInt32LE() !== VERSION) {
      throw new StageError('OTP: structure version not supported');
    }
    this.words.forEach((word, number) => {
      const status = structure.readUInt32LE(HEAD_BYTES + number * 8 + 4);
      if (!(status & STATUS.update)) return;
      if (word.locked) throw new StageError(`OTP: word ${number} is locked`);
      word.value = (word.value | structure.readUInt32LE(HEAD_BYTES + number * 8)) >>> 0;
      word.locked = (status & STATUS.permanentLock) !== 0;
    });
  }
}
