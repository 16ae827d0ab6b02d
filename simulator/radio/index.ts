export type { AirCounts } from './air.js';
export type { RadioLogEntry } from './chip.js';
export { SimulatedDongle, type DongleOptions } from './dongle.js';
export { RadioTarget, type RadioTargetOptions } from './target.js';
export { RADIO_VARIANTS, type RadioVariantCase, type RadioVariants } from './variants.js';
