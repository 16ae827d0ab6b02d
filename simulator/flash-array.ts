import { endOf, type Range } from '../core/address.js';

export interface CellRules {
  erasedValue: number;
  writeUnit: number;
  /** Units carry an error-correcting code, which a second write spoils. */
  writeOnce: boolean;
}

const SPOILED_BITS = 0x5a;

/** Flash cells: programming moves bits away from the erased value, and only erasing moves them back. */
export class FlashArray implements Range {
  readonly address: number;
  readonly length: number;
  readonly cells: Buffer;
  private readonly programmedUnits: Uint8Array;

  constructor(
    range: Range,
    private readonly rules: CellRules,
  ) {
    this.address = range.address;
    this.length = range.length;
    this.cells = Buffer.alloc(range.length, rules.erasedValue);
    this.programmedUnits = new Uint8Array(Math.ceil(range.length / rules.writeUnit));
  }

  /** Programs the whole, aligned units that `isLocked` allows, loses the rest, and returns the bytes programmed. */
  program(address: number, data: Uint8Array, isLocked: (address: number) => boolean): number {
    const { writeUnit } = this.rules;
    const start = address - this.address;
    if (start % writeUnit) return 0;
    let programmed = 0;
    for (let from = 0; from + writeUnit <= data.length; from += writeUnit) {
      if (isLocked(address + from)) continue;
      this.programUnit(start + from, data, from);
      programmed += writeUnit;
    }
    return programmed;
  }

  erase(range: Range): void {
    const { erasedValue, writeUnit } = this.rules;
    const [start, end] = [range.address - this.address, endOf(range) - this.address];
    this.cells.fill(erasedValue, start, end);
    this.programmedUnits.fill(0, start / writeUnit, end / writeUnit);
  }

  /** Sets contents as if they had been programmed earlier, at any alignment. */
  preload(address: number, data: Uint8Array): void {
    const start = address - this.address;
    this.cells.set(data, start);
    data.forEach((byte, i) => {
      if (byte !== this.rules.erasedValue) this.programmedUnits[Math.floor((start + i) / this.rules.writeUnit)] = 1;
    });
  }

  private programUnit(offset: number, data: Uint8Array, from: number): void {
    const { erasedValue, writeUnit, writeOnce } = this.rules;
    const spoiled = writeOnce && this.programmedUnits[offset / writeUnit] === 1;
    this.programmedUnits[offset / writeUnit] = 1;
    for (let i = 0; i < writeUnit; i++) {
      const wanted = data[from + i]!;
      const movedBits = (this.cells[offset + i]! ^ erasedValue) | (wanted ^ erasedValue);
      this.cells[offset + i] = spoiled ? wanted ^ SPOILED_BITS : movedBits ^ erasedValue;
    }
  }
}
