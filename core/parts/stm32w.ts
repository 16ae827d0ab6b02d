import type { z } from 'zod';
import type { partSchema } from './part.js';

type Definition = z.input<typeof partSchema>;

/** The one die whose over-the-air bootloader lies outside the flash. */
export const STM32W_256K_ID = 0x9b0;

/** On the others the bootloader is ordinary flash, pages 0 to 11, and nothing is known to protect it. */
export const STM32W_APPLICATION = { address: 0x08003000, firstPage: 12 };

/** The most that one frame reads or writes. */
export const STM32W_MAX_TRANSFER = 96;

/** `flash` is only what an application may use, so an image that reaches into the bootloader does not fit. */
function stm32w(name: string, chipId: number, bank: Definition['flash'][number]): Definition {
  return {
    name,
    protocol: 'stm32w',
    family: 'STM32W108',
    chipIds: [chipId],
    flash: [bank],
    massErase: false,
    maxTransfer: STM32W_MAX_TRANSFER,
    timing: { programUsPerByte: 30, eraseMs: 21, eraseMsPerKib: 0 },
  };
}

export const STM32W_PARTS: Definition[] = [
  stm32w('STM32W108C8', 0x9a8, { ...STM32W_APPLICATION, pages: '52x1K' }),
  stm32w('STM32W108CB', 0x9a8, { ...STM32W_APPLICATION, pages: '116x1K' }),
  stm32w('STM32W108HB', 0x9a8, { ...STM32W_APPLICATION, pages: '116x1K' }),
  stm32w('STM32W108CC', STM32W_256K_ID, { address: 0x08000000, pages: '128x2K' }),
];
