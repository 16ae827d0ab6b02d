import type { DeviceSetup } from '../device.js';
import { WORD, type Silicon } from '../framed/chip.js';
import { IspChip } from '../framed/isp-chip.js';
import { HANDSHAKE, type EntrySignal } from '../uart/entry-signal.js';
import type { Routine, UartLine } from '../uart/line.js';
import { Hc32Isp } from './isp.js';
import { hc32VariantsOf, type Hc32Variants } from './variants.js';

const SILICON: Silicon = { ramBytes: 8192, programWordMs: 0.053, erasePageMs: 5, eraseChipMs: 40 };
/** Before this revision, a package with a boot pin listens for no handshake. */
const HANDSHAKE_REVISION = 4;
const THUMB_BIT = 1;

export class Hc32Chip extends IspChip<Hc32Variants> {
  readonly entrySignal: EntrySignal | undefined =
    this.variants.hasBootPin && this.variants.revision < HANDSHAKE_REVISION ? undefined : HANDSHAKE;

  constructor(setup: DeviceSetup) {
    super(setup, hc32VariantsOf(setup.chosen), SILICON);
  }

  serve(line: UartLine): Routine {
    return new Hc32Isp(this, line).run();
  }

  /** Runs from the address stored at `pointer`. At 0 that is the stack's, and the core faults. */
  jumpThrough(pointer: number): void {
    this.log.push({ command: 'go', address: pointer });
    const target = this.peek({ address: pointer, length: WORD }).readUInt32LE();
    const isCode = target & THUMB_BIT && this.memory.kindOf({ address: target, length: 1 });
    this.state = isCode ? 'running' : 'crashed';
  }

  protected erasesOnDropTo(level: number): boolean {
    return level === 0;
  }
}
