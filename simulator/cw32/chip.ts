import { overlaps, type Range } from '../../core/address.js';
import { InputError } from '../../core/errors.js';
import { flashSize } from '../../core/parts/geometry.js';
import type { Part } from '../../core/parts/part.js';
import type { DeviceSetup } from '../device.js';
import type { Silicon } from '../framed/chip.js';
import { x25 } from '../framed/crc16.js';
import { IspChip } from '../framed/isp-chip.js';
import { isBlank } from '../framed/memory.js';
import { SQUARE_WAVE, type EntrySignal } from '../uart/entry-signal.js';
import type { Routine, UartLine } from '../uart/line.js';
import { Cw32Isp } from './isp.js';
import { decodeMarker, encodeMarker, MARKER_BYTES, type SdkMarker } from './sdk-marker.js';
import { cw32VariantsOf, type Cw32Variants } from './variants.js';

const KIB = 1024;

function siliconOf({ family }: Part): Silicon {
  return {
    ramBytes: (family === 'CW32L010' ? 4 : 8) * KIB,
    programWordMs: 0.053,
    erasePageMs: family.startsWith('CW32L01') ? 2.5 : 4.5,
    eraseChipMs: family === 'CW32F030' ? 650 : 35,
  };
}

export class Cw32Chip extends IspChip<Cw32Variants> {
  readonly entrySignal: EntrySignal | undefined = this.variants.hasBootPin ? undefined : SQUARE_WAVE;
  private sdk: SdkMarker | undefined;

  constructor(setup: DeviceSetup) {
    super(setup, cw32VariantsOf(setup.part, setup.chosen), siliconOf(setup.part));
    if (setup.readProtected && this.variants.levels === '0-and-2') this.storedLevel = 2;
    this.writeSignature();
    this.preloadSdkMarker();
  }

  serve(line: UartLine): Routine {
    return new Cw32Isp(this, line).run();
  }

  /** Whether the code that this part's Write calls is in RAM. */
  get canProgram(): boolean {
    const routine = this.part.ramRoutine;
    return !routine || (this.memory.kindOf(routine) === 'ram' && x25(this.peek(routine)) === routine.crc16);
  }

  reachesSdkArea(range: Range): boolean {
    return this.sdkPages().some((page) => overlaps(page, range));
  }

  override write(address: number, data: Buffer): { ms: number; complete: boolean } {
    const result = super.write(address, data);
    if (this.variants.sdkTakesEffect === 'at-once') this.sdk ??= this.storedMarker();
    return result;
  }

  /** Undefined for a wrong key, which erases nothing. */
  eraseChipWith(wireKey: Buffer): number | undefined {
    if (this.sdk && !isBlank(wireKey)) {
      const key = this.variants.sdkKeyOrder === 'reversed' ? Buffer.from(wireKey).reverse() : wireKey;
      if (!key.equals(this.sdk.key)) return undefined;
      this.sdk = undefined;
    }
    return this.eraseChip();
  }

  eraseEepromPage(page: Range): number {
    this.log.push({ command: 'erase-eeprom', ...page });
    this.clear([page]);
    return this.silicon.erasePageMs;
  }

  protected erasesOnDropTo(): boolean {
    return true;
  }

  protected override loadSettings(): void {
    super.loadSettings();
    this.sdk = this.storedMarker();
  }

  protected override openPages(): Range[] {
    const spared = this.sdkPages();
    return this.memory.pages.filter((page) => !spared.includes(page));
  }

  private sdkPages(): Range[] {
    return this.sdk ? this.memory.pages.slice(this.sdk.firstPage, this.sdk.lastPage + 1) : [];
  }

  private storedMarker(): SdkMarker | undefined {
    const lock = this.part.libraryLock;
    return lock && decodeMarker(this.peek({ address: lock.address, length: MARKER_BYTES }));
  }

  private writeSignature(): void {
    const { sizeRegister, nameRegister } = this.part;
    const { sizeUnit, chipName, namePadding } = this.variants;
    if (sizeRegister) {
      const size = flashSize(this.part) / (sizeUnit === 'kib' ? KIB : 1);
      this.memory.cells({ address: sizeRegister.address, length: 4 }).writeUInt32LE(size);
    }
    if (nameRegister) this.memory.cells(nameRegister).fill(namePadding).write(chipName, 'ascii');
  }

  private preloadSdkMarker(): void {
    const { sdkArea } = this.variants;
    if (!sdkArea) return;
    if (!this.part.libraryLock) {
      throw new InputError('invalid-request', `The ${this.part.name} has no SDK area.`, 'Choose a CW32L01x.');
    }
    const lastPage = this.memory.pages.length - 1;
    const marker = { key: Buffer.from(sdkArea.key, 'hex'), firstPage: sdkArea.firstPage, lastPage };
    this.memory.store(this.part.libraryLock.address, encodeMarker(marker));
  }
}
