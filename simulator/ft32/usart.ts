import type { FaultInjector } from '../faults.js';
import type { EraseTarget } from '../log.js';
import type { Stm32Chip } from '../stm32/chip.js';
import type { Area } from '../stm32/memory.js';
import { Stm32Usart } from '../stm32/usart.js';
import type { UartLine } from '../uart/line.js';
import type { Ft32Variants } from './variants.js';

const WORD = 4;
const LAST_PAGE = 127;

/** Where FMD's protocol (AN-32002) departs from the STM32's. */
export class Ft32Usart extends Stm32Usart {
  protected override readonly lowestBaud = 4800;

  constructor(
    chip: Stm32Chip,
    line: UartLine,
    faults: FaultInjector,
    private readonly own: Ft32Variants,
  ) {
    super(chip, line, faults);
  }

  protected override versionOptions(): number[] {
    return this.chip.options.protection === 'none' ? [0x00, 0x00] : [0x01, 0x01];
  }

  protected override acceptsWrite(area: Area, address: number, data: Buffer): boolean {
    return area === 'ram' || this.own.badWrite === 'ack' || (address % WORD === 0 && data.length % WORD === 0);
  }

  protected override confirmsWrite(address: number, data: Buffer): boolean {
    return this.own.badWrite === 'ack' || this.chip.memory.peek({ address, length: data.length }).equals(data);
  }

  protected override acceptsErase(target: EraseTarget): boolean {
    if (!this.own.lastPageErasable && Array.isArray(target) && target.includes(LAST_PAGE)) return false;
    return super.acceptsErase(target);
  }

  protected override afterOptionWrite(): void {
    if (this.own.resetsAfterOptionWrite) super.afterOptionWrite();
  }
}
