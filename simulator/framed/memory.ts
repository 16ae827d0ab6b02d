import { encloses, endOf, formatRange, holds, overlaps, type Range } from '../../core/address.js';
import { InputError } from '../../core/errors.js';
import { pagesOf, rangesOf } from '../../core/parts/geometry.js';
import type { Part } from '../../core/parts/part.js';
import type { FaultInjector } from '../faults.js';

export type AreaKind = 'flash' | 'eeprom' | 'otp' | 'options' | 'ram' | 'signature';

export interface Area extends Range {
  kind: AreaKind;
  cells: Buffer;
}

export const ERASED = 0xff;
export const RAM_BASE = 0x20000000;
const SIGNATURE_WINDOW = 256;

export function isBlank(data: Uint8Array): boolean {
  return Buffer.alloc(data.length, ERASED).equals(data);
}

/** The aligned windows around everything that the factory has written. */
function signatureWindows(part: Part): Range[] {
  const size = part.sizeRegister && { address: part.sizeRegister.address, length: 4 };
  const fields = [...part.uid, size, part.nameRegister].filter((field) => field !== undefined);
  if (fields.length === 0) return [];
  const first = Math.floor(Math.min(...fields.map((field) => field.address)) / SIGNATURE_WINDOW);
  const last = Math.ceil(Math.max(...fields.map(endOf)) / SIGNATURE_WINDOW);
  return [{ address: first * SIGNATURE_WINDOW, length: (last - first) * SIGNATURE_WINDOW }];
}

/** What is at each address of a CW32, HC32 or CIU32. Who may touch it is the bootloader's business. */
export class FramedMemory {
  readonly pages: Range[];
  /** The signature comes last, because other areas can lie within its window. */
  private readonly areas: Area[] = [];
  private readonly uidAddresses: number[];

  constructor(
    private readonly part: Part,
    uid: Buffer,
    own: { ramBytes: number; options?: Range },
    private readonly faults: FaultInjector,
  ) {
    this.pages = pagesOf(part.flash);
    for (const range of rangesOf(part.flash)) this.add('flash', range);
    this.add('eeprom', part.eeprom);
    this.add('otp', part.otp);
    this.add('options', own.options);
    this.add('ram', { address: RAM_BASE, length: own.ramBytes });
    for (const range of signatureWindows(part)) this.add('signature', range);
    this.uidAddresses = part.uid.flatMap(({ address, length }) => Array.from({ length }, (_, i) => address + i));
    this.uidAddresses.forEach((address, i) => this.store(address, uid.subarray(i, i + 1)));
  }

  /** The kind of the area that holds the whole range. */
  kindOf(range: Range): AreaKind | undefined {
    return this.areaOf(range)?.kind;
  }

  pageNumberAt(address: number): number | undefined {
    const number = this.pages.findIndex((page) => holds(page, address));
    return number < 0 ? undefined : number;
  }

  /** The cells themselves, without stuck bits. */
  cells(range: Range): Buffer {
    const area = this.areaOf(range);
    if (area) return area.cells.subarray(range.address - area.address, endOf(range) - area.address);
    throw new InputError(
      'image-does-not-fit',
      `The simulated ${this.part.name} has no memory at ${formatRange(range)}.`,
      'Check the address and the part.',
    );
  }

  peek(range: Range): Buffer {
    const data = Buffer.from(this.cells(range));
    for (const area of this.areas) {
      if (area.kind === 'signature' || !overlaps(area, range)) continue;
      const start = Math.max(area.address, range.address);
      area.cells.copy(data, start - range.address, start - area.address);
    }
    this.faults.applyStuckBits(range.address, data);
    return data;
  }

  store(address: number, data: Uint8Array): void {
    this.cells({ address, length: data.length }).set(data);
  }

  clearRam(): void {
    for (const area of this.areas) if (area.kind === 'ram') area.cells.fill(0);
  }

  /** Where the bytes of the UID fall in a read of this range. */
  uidOffsetsIn(range: Range): number[] {
    return this.uidAddresses.filter((address) => holds(range, address)).map((address) => address - range.address);
  }

  private areaOf(range: Range): Area | undefined {
    return this.areas.find((area) => encloses(area, range));
  }

  private add(kind: AreaKind, range: Range | undefined): void {
    if (!range) return;
    this.areas.push({ kind, address: range.address, length: range.length, cells: Buffer.alloc(range.length, ERASED) });
  }
}
