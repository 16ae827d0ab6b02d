import type { EraseTarget } from '../../log.js';
import type { Area } from '../../stm32/memory.js';
import { STANDARD_POLYNOMIAL } from '../xor-rom.js';
import { SpiRom } from './rom.js';

const WORD = 4;
const LAST_PAGE = 127;

/** Where FMD's SPI protocol (AN-32016) departs from the STM32's in more than a switch's default. */
export class Ft32SpiRom extends SpiRom {
  protected override acceptsWrite(area: Area, address: number, data: Buffer): boolean {
    return area === 'ram' || this.variants.badWrite === 'ack' || (address % WORD === 0 && data.length % WORD === 0);
  }

  protected override confirmsWrite(address: number, data: Buffer): boolean {
    return this.variants.badWrite === 'ack' || this.chip.memory.peek({ address, length: data.length }).equals(data);
  }

  protected override acceptsErase(target: EraseTarget): boolean {
    if (!this.variants.lastPageErasable && Array.isArray(target) && target.includes(LAST_PAGE)) return false;
    return super.acceptsErase(target);
  }

  protected override afterOptionWrite(): void {
    if (this.variants.resetsAfterOptionWrite) super.afterOptionWrite();
  }

  protected override polynomialUsed(): number {
    return STANDARD_POLYNOMIAL;
  }
}
