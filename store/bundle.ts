import { z } from 'zod';
import { checkpointSchema, type Checkpoint } from '../core/checkpoint.js';
import { InputError } from '../core/errors.js';
import { ByteReader } from './byte-reader.js';
import { ChainCheck, type AuditReport, type Evidence } from './checks/chain.js';
import type { StoredEntry } from './journal.js';

/** A bundle is JSON Lines: a head with a checkpoint, and then every entry up to that checkpoint. */

const FORMAT = 'gangflash-bundle-1';
const LONGEST_LINE = 16 * 2 ** 20;

const headSchema = z.object({ format: z.literal(FORMAT), checkpoint: checkpointSchema });
const entrySchema = z.strictObject({
  seq: z.int(),
  type: z.string(),
  at: z.string(),
  data: z.string(),
  hash: z.string(),
});

export function bundleHead(checkpoint: Checkpoint): string {
  return `${JSON.stringify({ format: FORMAT, checkpoint })}\n`;
}

function parseLine<T>(schema: z.ZodType<T>, line: Buffer): T | undefined {
  try {
    return schema.parse(JSON.parse(line.toString()));
  } catch {
    return undefined;
  }
}

export async function verifyBundle(source: AsyncIterable<Buffer>, evidence: Evidence): Promise<AuditReport> {
  const reader = new ByteReader(source);
  const head = parseLine(headSchema, await reader.line(LONGEST_LINE));
  if (!head)
    throw new InputError(
      'invalid-archive',
      `The file does not start as a ${FORMAT} does.`,
      'Name a file from `gangflash audit export`. If a later Gangflash made it, upgrade.',
    );
  const chain = new ChainCheck({ ...evidence, checkpoints: [head.checkpoint, ...(evidence.checkpoints ?? [])] });
  for (let number = 2, line; !chain.problems.isFull && (line = await reader.line(LONGEST_LINE)).length > 0; number++) {
    const entry = parseLine(entrySchema, line);
    if (entry) chain.take(entry as StoredEntry);
    else chain.problems.add(`Line ${number} of the bundle is not a journal entry.`);
  }
  chain.end();
  if (chain.head.seq > head.checkpoint.seq)
    chain.problems.add(`Journal entries ${head.checkpoint.seq + 1} to ${chain.head.seq} were added after signing.`);
  return chain.report();
}
