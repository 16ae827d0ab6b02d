import type { z } from 'zod';
import type { partSchema } from './part.js';

const SERIES = { MP13: [0x501, '135'], MP15: [0x500, '137'] } as const;

/** They have no flash of their own. Their OTP is 96 words, which patches address from 0. */
export const STM32MP1_PARTS: z.input<typeof partSchema>[] = Object.entries(SERIES).flatMap(
  ([family, [chipId, lines]]) =>
    [...lines].map((line) => ({
      name: `STM32${family}${line}x`,
      protocol: 'stm32mp1',
      family,
      chipIds: [chipId],
      flash: [],
      erasedValue: 0,
      otp: { address: 0, length: 384 },
    })),
);
