import { encloses, endOf, holds, type Range } from '../../core/address.js';
import { flashSize } from '../../core/parts/geometry.js';
import type { Part } from '../../core/parts/part.js';
import { isDie, isFamily } from './die.js';
import type { Stm32Variants } from './variants.js';

const WINDOW = 256;

function sizeRegisterValue(part: Part): number {
  const kib = flashSize(part) / 1024;
  if (isDie(part, 0x436)) return kib === 384 ? 0 : 1;
  // Only the low byte means anything there.
  return isDie(part, 0x429) ? 0xa500 | kib : kib & 0xffff;
}

/** The factory-written area that holds the UID and the flash size, and the ROM's rules for reading it. */
export class Signature implements Range {
  readonly address: number;
  readonly length: number;
  readonly cells: Buffer;
  private readonly uidAddresses: number[];

  constructor(
    private readonly part: Part,
    private readonly access: Stm32Variants['uidAccess'],
    uid: Buffer,
  ) {
    this.uidAddresses = part.uid.flatMap(({ address, length }) => Array.from({ length }, (_, i) => address + i));
    const size = part.sizeRegister?.address;
    const used = [...this.uidAddresses, ...(size === undefined ? [] : [size, size + 1])];
    this.address = used.length > 0 ? Math.floor(Math.min(...used) / WINDOW) * WINDOW : 0;
    this.length = used.length > 0 ? Math.ceil((Math.max(...used) + 1) / WINDOW) * WINDOW - this.address : 0;
    this.cells = Buffer.alloc(this.length, part.erasedValue);
    this.uidAddresses.forEach((address, i) => (this.cells[address - this.address] = uid[i]!));
    if (size !== undefined) this.cells.writeUInt16LE(sizeRegisterValue(part), size - this.address);
  }

  acceptsAddress(address: number): boolean {
    if (!holds(this, address) || this.access === 'refused' || this.access === 'from-otp') return false;
    // An L0 refuses the address of a short read, an F4 only its length.
    return this.access !== 'block' || !isFamily(this.part, 'L0', 'L1') || address === this.block.address;
  }

  serves(range: Range): boolean {
    switch (this.access) {
      case 'direct':
        return encloses(this, range);
      case 'two-bytes':
        return encloses(this, range) && range.length <= 2;
      case 'block':
        return range.address === this.block.address && range.length === this.block.length;
      case 'from-otp':
        return this.part.otp !== undefined && holds(this.part.otp, range.address) && holds(this, endOf(range) - 1);
      case 'refused':
        return false;
    }
  }

  /** Where the bytes of the UID fall in a read of this range. */
  uidOffsetsIn(range: Range): number[] {
    return this.uidAddresses.filter((address) => holds(range, address)).map((address) => address - range.address);
  }

  private get block(): Range {
    const length = isFamily(this.part, 'L0', 'L1') ? 128 : WINDOW;
    const uid = this.uidAddresses[0] ?? this.address;
    return { address: uid - (uid % length), length };
  }
}
