import { randomBytes } from 'node:crypto';
import { ChipClock } from '../buses/clock.js';
import { Outbox } from '../buses/outbox.js';
import { FaultInjector, type Fault } from '../faults.js';
import type { ChipState } from '../stm32/chip.js';
import type { Protection } from '../stm32/option-bytes.js';
import { OtaBootloader } from './bootloader.js';
import { Stm32wChip, type RadioLogEntry } from './chip.js';
import { airMs, BROADCAST_PAN, parseEui64, parseMacFrame, unicastFrame, type MacFrame } from './mac.js';
import { radioVariantsOf, type RadioVariants } from './variants.js';

export interface RadioTargetOptions {
  /** In printed order, with or without colons. Random by default. */
  eui64?: string;
  /** 64, 128 (the default), 192 or 256. */
  flashKib?: number;
  variants?: Partial<RadioVariants>;
  faults?: Fault[];
  /** 1, the default, takes real air and flash time; 0 answers at once. */
  timeScale?: number;
  /** Preloaded application flash. */
  contents?: { address: number; data: Uint8Array }[];
  /** Read-protected, which no command of this bootloader undoes. */
  protected?: boolean;
}

const ST_EUI_PREFIX = '0080E102';

/** An STM32W108 board in its over-the-air bootloader, with a back door for looking at what a host has done to it. */
export class RadioTarget {
  /** 16 upper-case hex digits in printed order. */
  readonly eui64: string;
  readonly variants: Readonly<RadioVariants>;
  readonly timeScale: number;
  private readonly injector = new FaultInjector();
  private readonly outbox = new Outbox<Buffer>((frame) => this.air?.(frame));
  private readonly clock: ChipClock;
  private readonly chip: Stm32wChip;
  private bootloader: OtaBootloader;
  private air: ((frame: Buffer) => void) | undefined;
  private lastHeard: MacFrame | undefined;
  private readyAt = 0;
  private sequence = 0;
  private hung = false;

  constructor(options: RadioTargetOptions = {}) {
    this.eui64 = parseEui64(options.eui64 ?? ST_EUI_PREFIX + randomBytes(4).toString('hex'));
    this.variants = radioVariantsOf(options.variants ?? {});
    this.timeScale = options.timeScale ?? 1;
    this.clock = new ChipClock(this.timeScale);
    this.injector.holdAnswers = (ms) => this.clock.stall(ms);
    this.chip = new Stm32wChip(options.flashKib ?? 128, options.protected ?? false, this.variants, this.injector);
    for (const { address, data } of options.contents ?? []) this.chip.preload(address, data);
    this.faults = options.faults ?? [];
    this.bootloader = this.freshBootloader();
  }

  get state(): ChipState {
    return this.chip.state;
  }

  get protection(): Protection {
    return this.chip.readProtected ? 'readout' : 'none';
  }

  get log(): readonly RadioLogEntry[] {
    return this.chip.log;
  }

  /** Whether a host has erased or written flash. */
  get touched(): boolean {
    return this.chip.touched;
  }

  /** Whether a host has aimed an erase or a write at the bootloader's own pages, with or without effect. */
  get bootloaderTouched(): boolean {
    return this.chip.bootloaderTouched;
  }

  /** Once false, the board is `crashed` for good. */
  get bootloaderIntact(): boolean {
    return this.chip.bootloaderIntact;
  }

  get applicationBase(): number {
    return this.chip.applicationBase;
  }

  get writePointer(): number {
    return this.bootloader.writePointer;
  }

  get faults(): Fault[] {
    return this.injector.faults;
  }

  /** Writes are counted anew from here. */
  set faults(faults: Fault[]) {
    this.injector.faults = faults;
  }

  /** Those of the faults that have had their effect. */
  get struck(): Fault[] {
    return this.injector.struck;
  }

  /** Reads memory whatever the protection. */
  read(address: number, length: number): Buffer {
    return this.chip.peek({ address, length });
  }

  /** A power cycle. With `bootPin`, the default, the board stays in its bootloader although it has an application. */
  reset({ bootPin = true } = {}): void {
    this.outbox.clear();
    this.clock.clear();
    this.chip.reset(bootPin);
    this.bootloader = this.freshBootloader();
    this.lastHeard = undefined;
    this.sequence = 0;
    this.hung = false;
  }

  /** Sends the target's frames, FCS included, to `air`. A dongle does this; so can a test that needs none. */
  connect(air: (frame: Buffer) => void): void {
    if (this.air) throw new Error('The target is near another dongle. Remove it from there first.');
    this.air = air;
  }

  disconnect(): void {
    this.air = undefined;
    this.outbox.clear();
  }

  /** Takes a frame, FCS included, and returns whether the radio sends a MAC ACK for it. */
  receive(onAir: Buffer, channel = this.variants.channel): boolean {
    const frame = channel === this.variants.channel ? parseMacFrame(onAir) : undefined;
    if (!frame || !this.isAddressed(frame) || this.state !== 'bootloader' || this.injector.has('no-answer'))
      return false;
    // The radio acknowledges by itself, also for a program that has hung.
    this.hung ||= this.injector.hangsNow();
    if (!this.hung && !this.isDroppedRepeat(frame)) this.run(frame);
    return frame.destination !== undefined;
  }

  private isAddressed({ panId, destination = this.eui64 }: MacFrame): boolean {
    return destination === this.eui64 && (panId === this.variants.panId || panId === BROADCAST_PAN);
  }

  private isDroppedRepeat({ source, sequence }: MacFrame): boolean {
    return this.variants.dropsRepeats && source === this.lastHeard?.source && sequence === this.lastHeard.sequence;
  }

  private run(frame: MacFrame): void {
    if (performance.now() - this.readyAt > (this.variants.stepTimeoutMs ?? Infinity)) this.bootloader.abandonCommand();
    this.lastHeard = frame;
    this.bootloader.take(frame.payload, frame.destination === undefined);
    this.readyAt = performance.now() + this.clock.busyMs;
    this.outbox.release();
  }

  private freshBootloader(): OtaBootloader {
    return new OtaBootloader(this.chip, this.variants, this.injector, this.clock, (payload) => this.reply(payload));
  }

  private reply(payload: number[]): void {
    const frame = unicastFrame({
      sequence: this.sequence++ & 0xff,
      panId: this.variants.panId,
      destination: this.lastHeard!.source,
      source: this.eui64,
      payload: Buffer.from(payload),
    });
    this.clock.pause(airMs(frame.length));
    this.outbox.add(this.clock.busyMs, frame);
  }
}
