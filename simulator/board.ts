import { randomBytes } from 'node:crypto';
import { hexOfBytes } from '../core/address.js';
import { InputError } from '../core/errors.js';
import { findPart } from '../core/parts/catalogue.js';
import type { Part } from '../core/parts/part.js';
import { FaultInjector, type Fault } from './faults.js';
import type { LogEntry } from './log.js';
import { Stm32Chip, type ChipState } from './stm32/chip.js';
import type { Protection } from './stm32/option-bytes.js';
import { Stm32Usart } from './stm32/usart.js';
import { variantsOf, type Stm32Variants } from './stm32/variants.js';
import { UartWire } from './uart/wire.js';

export interface BoardOptions {
  part: string | Part;
  /** Hex, in address order. Random by default. */
  uid?: string;
  /** Departures from what the part does by default. */
  variants?: Partial<Stm32Variants>;
  faults?: Fault[];
  /** 1, the default, takes real wire and flash time; 0 answers at once. */
  timeScale?: number;
  /** Starts at read protection level 1. */
  protected?: boolean;
  /** Preloaded flash, option bytes or OTP. */
  contents?: { address: number; data: Uint8Array }[];
}

export interface ResetOptions {
  /** The level of BOOT0 from now on. High by default. */
  bootPin?: boolean;
  /** A pulse on the reset pin, which reloads neither the option bytes nor the empty flag. */
  keepPower?: boolean;
}

function uidFor(part: Part, hex: string | undefined): Buffer {
  const length = part.uid.reduce((sum, piece) => sum + piece.length, 0);
  if (hex === undefined) return randomBytes(length);
  if (hex.length === length * 2 && /^[\da-f]*$/i.test(hex)) return Buffer.from(hex, 'hex');
  throw new InputError(
    'invalid-request',
    `"${hex}" is not a UID of the ${part.name}.`,
    `Give ${length * 2} hex digits.`,
  );
}

/** A chip, its bootloader and its wires, with a back door for looking at what a host has done to it. */
export class Board {
  readonly part: Part;
  readonly uid: string;
  /** Every switch, the part's defaults included. */
  readonly variants: Readonly<Stm32Variants>;
  private readonly injector = new FaultInjector();
  private readonly chip: Stm32Chip;
  private readonly wire: UartWire;
  private connected = false;

  constructor(options: BoardOptions) {
    const { timeScale = 1 } = options;
    if (!Number.isFinite(timeScale) || timeScale < 0) {
      throw new InputError('invalid-request', `${timeScale} is not a time scale.`, 'Give a number from 0 up.');
    }
    this.part = typeof options.part === 'string' ? findPart(options.part) : options.part;
    const uid = uidFor(this.part, options.uid);
    this.uid = hexOfBytes(uid);
    this.variants = variantsOf(this.part, options.variants);
    this.chip = new Stm32Chip(this.part, this.variants, uid, this.injector);
    this.chip.preload(options.contents ?? [], options.protected ?? false);
    const bitsPerByte = this.variants.parity === 'even' ? 11 : 10;
    this.wire = new UartWire({ bitsPerByte, timeScale, faults: this.injector });
    this.faults = options.faults ?? [];
    this.reset();
  }

  get state(): ChipState {
    return this.chip.state;
  }

  get protection(): Protection {
    return this.chip.options.protection;
  }

  get writeProtectedSectors(): number[] {
    return this.chip.options.protectedSectors;
  }

  get log(): readonly LogEntry[] {
    return this.chip.log;
  }

  /** Whether a host has erased, written, protected or unprotected anything. RAM does not count. */
  get touched(): boolean {
    return this.chip.touched;
  }

  /** Modelled time on the wire so far, in both directions, whatever the time scale. */
  get wireMs(): number {
    return this.wire.wireMs;
  }

  /** Modelled time spent programming and erasing so far. */
  get flashMs(): number {
    return this.wire.flashMs;
  }

  get faults(): Fault[] {
    return this.injector.faults;
  }

  /** Bytes, writes and UID reads are counted anew from here. */
  set faults(faults: Fault[]) {
    this.injector.faults = faults;
    this.wire.updateBabble();
  }

  /** Reads memory whatever the protection. */
  read(address: number, length: number): Buffer {
    return this.chip.memory.peek({ address, length });
  }

  /** By default a power cycle with the boot pin set. */
  reset({ bootPin = true, keepPower = false }: ResetOptions = {}): void {
    this.chip.bootPin = bootPin;
    if (keepPower) this.chip.reset();
    else this.chip.powerOn();
    this.wire.boot(new Stm32Usart(this.chip, this.wire, this.injector).run());
  }

  /** Sends the board's output to `host`. A port does this; so can a test that needs none. */
  connect(host: (bytes: Buffer) => void): void {
    if (this.connected) throw new Error('The board is connected elsewhere. Remove it from there first.');
    this.connected = true;
    this.wire.connect(host);
  }

  disconnect(): void {
    this.connected = false;
    this.wire.connect(undefined);
  }

  /** Takes bytes that the host starts to send now. */
  receive(bytes: Uint8Array, baud = 115200): void {
    this.wire.receive(bytes, baud);
  }
}
