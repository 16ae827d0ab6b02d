import type { z } from 'zod';
import type { partSchema } from './part.js';

export const STM32W_PARTS: z.input<typeof partSchema>[] = [];
