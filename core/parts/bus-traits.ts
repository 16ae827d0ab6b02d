import { z } from 'zod';

export const busTraitsSchema = z.strictObject({});

export function stm32BusTraits(chipId: number): z.input<typeof busTraitsSchema> | undefined {
  return chipId ? undefined : {};
}
