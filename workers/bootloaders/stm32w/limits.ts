import { formatAddress } from '../../../core/address.js';
import { JobError } from '../../../core/errors.js';
import { pagesOf, type Page } from '../../../core/parts/geometry.js';
import type { Part } from '../../../core/parts/part.js';
import { STM32W_256K_ID, STM32W_APPLICATION, STM32W_MAX_TRANSFER } from '../../../core/parts/stm32w.js';

const LAST_PAGE_NUMBER = 0xff;

function unfit(part: Part, detail: string): JobError {
  return new JobError('recipe-unfit', `${part.name}: ${detail}.`, 'Correct the definition of the part.');
}

function hasBootloaderInFlash({ chipIds }: Part): boolean {
  return chipIds.some((id) => id !== STM32W_256K_ID);
}

/** A target that loses its bootloader can be brought back only by wire. */
export function checkWritable(part: Part, address: number): void {
  if (hasBootloaderInFlash(part) && address < STM32W_APPLICATION.address)
    throw unfit(
      part,
      `${formatAddress(address)} is below ${formatAddress(STM32W_APPLICATION.address)}, where the bootloader ends`,
    );
}

/** The byte that names a page to the bootloader, provided that it may be erased. */
export function erasableNumber(part: Part, { address, number }: Page): number {
  checkWritable(part, address);
  const lowest = hasBootloaderInFlash(part) ? STM32W_APPLICATION.firstPage : 0;
  if (number !== null && number >= lowest && number <= LAST_PAGE_NUMBER) return number;
  throw unfit(part, `the page at ${formatAddress(address)} needs a number from ${lowest} to ${LAST_PAGE_NUMBER}`);
}

/** The built-in parts keep to all this; a user's definition may not. */
export function checkPart(part: Part): void {
  for (const page of pagesOf(part.flash)) erasableNumber(part, page);
  if (part.maxTransfer > STM32W_MAX_TRANSFER)
    throw unfit(part, `a frame carries ${STM32W_MAX_TRANSFER} bytes, fewer than its maxTransfer`);
  if (part.writeUnit < 4) throw unfit(part, 'the bootloader writes whole words, so its writeUnit must be at least 4');
}
