import type { Range } from '../../core/address.js';
import { HIDDEN, STORAGE_BYTES, type OptionLayout } from './option-layouts.js';

export type Protection = 'none' | 'readout' | 'permanent';

/** The option bytes as stored, and the settings that the chip last loaded from them. */
export class OptionBytes implements Range {
  readonly address: number;
  readonly length: number;
  protectedSectors: number[] = [];
  private readonly stored = Buffer.alloc(STORAGE_BYTES);
  private loaded: Buffer = Buffer.alloc(STORAGE_BYTES);

  constructor(
    private readonly block: Range,
    readonly layout: OptionLayout,
  ) {
    this.address = block.address;
    // Some published sizes stop short of the last value's complement, which is there all the same.
    const pair = layout.valueBytes * 2 || 1;
    this.length = Math.min(Math.ceil(block.length / pair) * pair, HIDDEN);
    this.store(this.factoryValues());
    this.load();
  }

  get cells(): Buffer {
    return this.stored.subarray(0, this.length);
  }

  get protection(): Protection {
    const { offset, open, permanent } = this.layout.rdp;
    const level = this.loaded[offset]!;
    if (level === open) return 'none';
    return permanent.includes(level) ? 'permanent' : 'readout';
  }

  /** A bit of the loaded settings, counted from the start of the block. */
  bit(number: number): number {
    return ((this.loaded[number >> 3] ?? 0) >> (number & 7)) & 1;
  }

  load(): void {
    this.loaded = this.checkedValues();
    this.protectedSectors = this.layout.writeProtection.decode(this.loaded);
  }

  /** Erases the block, then stores the host's bytes as they are, right or wrong. */
  overwrite(data: Uint8Array, erasedValue: number): void {
    this.cells.fill(erasedValue).set(data);
    if (data.length === this.block.length) {
      for (let at = data.length; at < this.length; at++) this.stored[at] = ~this.stored[at - this.layout.valueBytes]!;
    }
    this.repeatWords();
  }

  preload(address: number, data: Uint8Array): void {
    this.cells.set(data, address - this.address);
  }

  closeReadout(): void {
    this.change((values) => (values[this.layout.rdp.offset] = this.layout.rdp.closed));
  }

  openReadout(): void {
    if (this.layout.unprotectRestoresFactory) this.store(this.factoryValues());
    else this.change((values) => (values[this.layout.rdp.offset] = this.layout.rdp.open));
  }

  protectSectors(sectors: number[]): void {
    this.change((values) => this.layout.writeProtection.encode(values, sectors));
  }

  private change(edit: (values: Buffer) => void): void {
    const values = this.checkedValues();
    edit(values);
    this.store(values);
  }

  private factoryValues(): Buffer {
    const { factory, fill, valueBytes, rdp } = this.layout;
    const values = Buffer.alloc(STORAGE_BYTES, fill);
    for (const [offset, value] of Object.entries(factory)) values.writeUIntLE(value, Number(offset), valueBytes || 4);
    values[rdp.offset] = rdp.open;
    return values;
  }

  private store(values: Buffer): void {
    const { valueBytes } = this.layout;
    this.stored.set(values);
    for (const offset of this.valueOffsets()) {
      for (let at = offset; at < offset + valueBytes; at++) this.stored[at + valueBytes] = ~values[at]!;
    }
    this.repeatWords();
  }

  private repeatWords(): void {
    for (const offset of this.layout.repeated ?? []) this.stored.copyWithin(offset + 4, offset, offset + 4);
  }

  /** The stored values, with the safe value in place of each whose complement is wrong. */
  private checkedValues(): Buffer {
    const { valueBytes, safeAsShipped } = this.layout;
    const values = Buffer.from(this.stored);
    for (const offset of this.valueOffsets()) {
      const value = values.subarray(offset, offset + valueBytes);
      if (value.every((byte, i) => (byte ^ values[offset + valueBytes + i]!) === 0xff)) continue;
      if (safeAsShipped?.includes(offset)) this.factoryValues().copy(value, 0, offset);
      else value.fill(0xff);
    }
    return values;
  }

  private valueOffsets(): number[] {
    const pair = this.layout.valueBytes * 2;
    return Array.from({ length: pair && HIDDEN / pair }, (_, i) => i * pair);
  }
}
