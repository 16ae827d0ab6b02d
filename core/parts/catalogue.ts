import { hex } from '../address.js';
import { InputError } from '../errors.js';
import { nearestNames } from '../validation.js';
import { flashSize } from './geometry.js';
import { CW32_PARTS } from './cw32.js';
import { OTHER_PARTS } from './other-vendors.js';
import { partSchema, type Part } from './part.js';
import { stm32Parts } from './stm32.js';
import { STM32MP1_PARTS } from './stm32mp1.js';
import { STM32W_PARTS } from './stm32w.js';

const builtIn = stm32Parts();
for (const definition of [...CW32_PARTS, ...OTHER_PARTS, ...STM32W_PARTS, ...STM32MP1_PARTS])
  builtIn.set(definition.name, () => partSchema.parse(definition));

/** What may follow a part number in an order code: package, temperature range, packing. */
const ORDER_SUFFIX = /^([A-Z]([\dX][A-Z\d-]{0,6})?)?$/;

export function partNames(): string[] {
  return [...builtIn.keys()];
}

/** An `x`, on either side, stands for any package letter. */
function isOrderCodeOf(name: string, typed: string): boolean {
  const [stem, die] = name.split('-') as [string, string?];
  const samePrefix = [...stem].every(
    (char, i) =>
      char.toUpperCase() === typed[i] ||
      (char === 'x' && (i < typed.length || i === stem.length - 1)) ||
      (typed[i] === 'X' && i === stem.length - 2),
  );
  if (!samePrefix) return false;
  const suffix = typed.slice(stem.length);
  if (stem.endsWith('x')) return /^[A-Z\d-]{0,12}$/.test(suffix);
  // A few L1 parts exist on a second die, marked by a letter after the temperature range.
  return die ? new RegExp(`^(-|[A-Z][\\dX]-?)${die}`).test(suffix) : ORDER_SUFFIX.test(suffix);
}

/** Finds a part by name, ignoring case and order-code suffixes. The user's own parts come first. */
export function findPart(name: string, custom: readonly Part[] = []): Part {
  const typed = name.trim().toUpperCase();
  const own =
    custom.find((part) => part.name.toUpperCase() === typed) ?? custom.find((part) => isOrderCodeOf(part.name, typed));
  if (own) return own;
  const matches = builtIn.has(typed) ? [typed] : partNames().filter((known) => isOrderCodeOf(known, typed));
  const [longest] = matches.sort((a, b) => b.length - a.length);
  // A series that has only one flash size needs no size letter.
  const inSeries = partNames().filter((known) => known.replace(/x.$/, '') === typed);
  const found = longest ?? (inSeries.length === 1 ? inSeries[0] : undefined);
  if (found) return builtIn.get(found)!();
  const near = nearestNames(typed, [...custom.map((part) => part.name), ...partNames()]);
  throw new InputError(
    'unknown-part',
    `Unknown part "${name}". Near names: ${near.join(', ')}.`,
    'Search with `gangflash parts TEXT`, or define the part.',
  );
}

/** Names that contain the text, or failing that the one that it is an order code of. */
export function searchPartNames(text: string, custom: readonly Part[] = []): string[] {
  const typed = text.trim().toUpperCase();
  const names = [...new Set([...custom.map((part) => part.name), ...partNames()])].sort();
  const containing = names.filter((name) => name.toUpperCase().includes(typed));
  return containing.length > 0 ? containing : names.filter((name) => isOrderCodeOf(name, typed));
}

export interface PartSummary {
  name: string;
  protocol: string;
  family: string;
  chipIds: string[];
  flashKib: number;
  pages: string;
}

export function summarizePart(part: Part): PartSummary {
  const { name, protocol, family, chipIds, flash } = part;
  return {
    name,
    protocol,
    family,
    chipIds: chipIds.map((id) => `0x${hex(id, 3)}`),
    flashKib: flashSize(part) / 1024,
    pages: flash.map((bank) => bank.pages).join(' + '),
  };
}
