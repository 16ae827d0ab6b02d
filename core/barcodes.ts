import { runInNewContext } from 'node:vm';
import { z } from 'zod';
import { InputError } from './errors.js';
import { labelSchema } from './validation.js';

const PATTERN_MS = 100;

function isRegExp(pattern: string): boolean {
  try {
    return new RegExp(pattern, 'u') instanceof RegExp;
  } catch {
    return false;
  }
}

export const barcodeRuleSchema = z.strictObject({
  required: z.boolean().optional(),
  pattern: labelSchema
    .refine(isRegExp, 'expected a regular expression')
    .optional()
    .describe('What is scanned must match it whole. It makes a barcode required'),
  panel: z.boolean().optional().describe("What is scanned is a panel's code, which gives each position its own"),
});

export type BarcodeRule = z.output<typeof barcodeRuleSchema>;

export function barcodeOnPanel(panel: string, position: number): string {
  return `${panel}-${position}`;
}

/** Some patterns take years on some texts, and must not hold up the server. */
function matches(pattern: string, code: string): boolean {
  try {
    return (
      runInNewContext('new RegExp(`^(?:${pattern})$`, "u").test(code)', { pattern, code }, { timeout: PATTERN_MS }) ===
      true
    );
  } catch {
    return false;
  }
}

/** `where` names the slot or the panel. */
export function checkScan(rule: BarcodeRule | undefined, code: string | null | undefined, where: string): void {
  if (code == null) {
    if (rule?.required || rule?.pattern !== undefined)
      throw new InputError('barcode-rejected', `The recipe needs a barcode, and ${where} has none.`, 'Scan it first.');
  } else if (rule?.pattern !== undefined && !matches(rule.pattern, code)) {
    throw new InputError(
      'barcode-rejected',
      `The barcode "${code}" of ${where} does not match ${rule.pattern}.`,
      'Check that it is the right label and the right product.',
    );
  }
}
