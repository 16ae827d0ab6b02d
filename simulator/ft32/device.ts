import type { DeviceSetup } from '../device.js';
import { Stm32Device } from '../stm32/device.js';
import type { Stm32Variants } from '../stm32/variants.js';
import { splitSwitches } from '../switches.js';
import type { Routine, UartLine } from '../uart/line.js';
import { Ft32Usart } from './usart.js';
import { ft32VariantsOf, ft32VariantsSchema, type Ft32Variants } from './variants.js';

export class Ft32Device extends Stm32Device {
  override readonly variants: Stm32Variants & Ft32Variants;

  constructor(setup: DeviceSetup) {
    const [own, shared] = splitSwitches(ft32VariantsSchema, setup.chosen);
    super({ ...setup, chosen: shared });
    this.variants = { ...this.chip.variants, ...ft32VariantsOf(own) };
  }

  override serve(line: UartLine): Routine {
    return new Ft32Usart(this.chip, line, this.faults, this.variants).run();
  }
}
