export { Board, type BoardOptions, type ResetOptions } from './board.js';
export { faultSchema, type Fault } from './faults.js';
export type { EraseTarget, LogEntry } from './log.js';
export { SimulatedPort, type PortOptions } from './port.js';
export type { ChipState } from './stm32/chip.js';
export type { Protection } from './stm32/option-bytes.js';
export { STM32_USART_VARIANTS, type VariantCase } from './stm32/variant-cases.js';
export { stm32VariantsSchema, type Stm32Variants } from './stm32/variants.js';
