import { encloses, formatRange, overlaps, type Range } from '../../core/address.js';
import { InputError } from '../../core/errors.js';
import type { FaultInjector } from '../faults.js';
import { FlashArray } from '../flash-array.js';
import type { LogEntry } from '../log.js';
import type { ChipState } from '../stm32/chip.js';
import { noiseSource } from '../uart/garble.js';
import type { RadioVariants } from './variants.js';

const KIB = 1024;
const FLASH_BASE = 0x08000000;
const BOOTLOADER_BYTES = 12 * KIB;
const FLASH_SIZES = [64, 128, 192, 256];
/** What the bootloader leaves of the 8 KiB. */
const HOST_RAM: Range = { address: 0x20000800, length: 6 * KIB };
const WORD = 4;
const ERASED = 0xff;
const PROGRAM_MS_PER_BYTE = 0.025;
const ERASE_MS_PER_PAGE = 21;

/** `incremental` marks a write that took its address from the write pointer. */
export type RadioLogEntry = LogEntry | { command: 'write'; address: number; length: number; incremental: true };

/** An STM32W108's memory. An operation returns the milliseconds for which it keeps the chip busy. */
export class Stm32wChip {
  readonly id: number;
  readonly flash: FlashArray;
  /** Empty on the large parts, which keep the bootloader outside the flash. */
  readonly bootloader: Range;
  readonly applicationBase: number;
  readonly log: RadioLogEntry[] = [];
  state: ChipState = 'bootloader';
  touched = false;
  bootloaderTouched = false;
  private readonly pageBytes: number;
  private readonly bootloaderCode: Buffer;
  private readonly ram = Buffer.alloc(HOST_RAM.length);

  constructor(
    flashKib: number,
    readonly readProtected: boolean,
    private readonly variants: RadioVariants,
    private readonly faults: FaultInjector,
  ) {
    if (!FLASH_SIZES.includes(flashKib)) {
      const hint = `Give one of ${FLASH_SIZES.join(', ')}.`;
      throw new InputError('invalid-request', `No STM32W108 has ${flashKib} KiB of flash.`, hint);
    }
    const isLarge = flashKib > 128;
    this.id = isLarge ? 0x09b0 : 0x09a8;
    this.pageBytes = isLarge ? 2 * KIB : KIB;
    this.bootloader = { address: FLASH_BASE, length: isLarge ? 0 : BOOTLOADER_BYTES };
    this.applicationBase = FLASH_BASE + this.bootloader.length;
    const rules = { erasedValue: ERASED, writeUnit: WORD, writeOnce: false };
    this.flash = new FlashArray({ address: FLASH_BASE, length: flashKib * KIB }, rules);
    this.bootloaderCode = noiseSource()(this.bootloader.length);
    this.flash.preload(FLASH_BASE, this.bootloaderCode);
  }

  get bootloaderIntact(): boolean {
    return this.flash.cells.subarray(0, this.bootloader.length).equals(this.bootloaderCode);
  }

  preload(address: number, data: Uint8Array): void {
    const range = { address, length: data.length };
    if (!encloses(this.flash, range) || this.isBootloader(range)) throw this.noMemory(range, 'application flash');
    this.flash.preload(address, data);
  }

  /** `forced` is the board's own way of keeping the bootloader from starting an application. */
  reset(forced: boolean): void {
    this.ram.fill(0);
    if (!this.bootloaderIntact) this.state = 'crashed';
    else
      this.state = forced || this.isBlank({ address: this.applicationBase, length: WORD }) ? 'bootloader' : 'running';
  }

  has(range: Range): boolean {
    return encloses(this.flash, range) || encloses(HOST_RAM, range);
  }

  peek(range: Range): Buffer {
    if (!this.has(range)) throw this.noMemory(range, 'memory');
    const data = Buffer.from(this.cellsOf(range));
    this.faults.applyStuckBits(range.address, data);
    return data;
  }

  go(address: number): void {
    this.log.push({ command: 'go', address });
    this.state = this.isBlank({ address, length: WORD }) ? 'crashed' : 'running';
  }

  /** Undefined if the write is refused. One that is acknowledged may still be lost. */
  write(address: number, data: Buffer): number | undefined {
    const range = { address, length: data.length };
    const { badAddress, bootloaderPages, overwrite } = this.variants;
    if (!this.has(range) || address % WORD || data.length % WORD) return badAddress === 'ack' ? 0 : undefined;
    if (!encloses(this.flash, range)) {
      data.copy(this.cellsOf(range));
      return 0;
    }
    this.touched = true;
    if (this.aimsAtBootloader(range) && bootloaderPages !== 'open') return bootloaderPages === 'ack' ? 0 : undefined;
    if (!this.isBlank(range) && overwrite !== 'merges') return overwrite === 'lost' ? 0 : undefined;
    return this.flash.program(address, data, () => false) * PROGRAM_MS_PER_BYTE;
  }

  /** Pages count from the start of the flash, not from the application. Undefined if the list is refused. */
  erase(numbers: number[]): number | undefined {
    const { bootloaderPages } = this.variants;
    const pages = numbers.map((number) => ({ address: FLASH_BASE + number * this.pageBytes, length: this.pageBytes }));
    const own = pages.filter((page) => this.aimsAtBootloader(page));
    if (!pages.every((page) => this.has(page)) || (own.length > 0 && bootloaderPages === 'nack')) return undefined;
    this.touched = true;
    const erased = pages.filter((page) => bootloaderPages === 'open' || !own.includes(page));
    for (const page of erased) this.flash.erase(page);
    return erased.length * ERASE_MS_PER_PAGE;
  }

  private isBootloader(range: Range): boolean {
    return this.bootloader.length > 0 && overlaps(this.bootloader, range);
  }

  private aimsAtBootloader(range: Range): boolean {
    const aims = this.isBootloader(range);
    this.bootloaderTouched ||= aims;
    return aims;
  }

  private isBlank(range: Range): boolean {
    const blank = encloses(this.flash, range) ? ERASED : 0x00;
    return this.cellsOf(range).every((byte) => byte === blank);
  }

  private cellsOf(range: Range): Buffer {
    const [cells, base] = encloses(this.flash, range) ? [this.flash.cells, FLASH_BASE] : [this.ram, HOST_RAM.address];
    return cells.subarray(range.address - base, range.address - base + range.length);
  }

  private noMemory(range: Range, kind: string): InputError {
    return new InputError(
      'image-does-not-fit',
      `The simulated STM32W108 has no ${kind} at ${formatRange(range)}.`,
      'Check the address and the flash size.',
    );
  }
}
