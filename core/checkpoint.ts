import { createPublicKey, sign, verify, type KeyObject } from 'node:crypto';
import { z } from 'zod';

const FORMAT = 'gangflash-checkpoint-1';

export const checkpointSchema = z
  .object({
    format: z.literal(FORMAT),
    seq: z.int().min(0),
    hash: z.string().regex(/^[\da-f]{64}$/),
    at: z.iso.datetime().describe('When it was signed'),
    publicKey: z.string().describe('Ed25519, as PEM'),
    signature: z.base64().describe('Over `format`, `seq`, `hash` and `at`, joined by line feeds'),
  })
  .meta({ id: 'Checkpoint' });

/** A signed statement that the journal's entry `seq` had this hash, and so that all before it were as they were. */
export type Checkpoint = z.output<typeof checkpointSchema>;

function signedBytes({ seq, hash, at }: Pick<Checkpoint, 'seq' | 'hash' | 'at'>): Buffer {
  return Buffer.from([FORMAT, seq, hash, at].join('\n'));
}

export function publicPem(privateKey: KeyObject): string {
  return createPublicKey(privateKey).export({ type: 'spki', format: 'pem' }).toString();
}

export function signCheckpoint({ seq, hash }: { seq: number; hash: string }, privateKey: KeyObject): Checkpoint {
  const statement = { seq, hash, at: new Date().toISOString() };
  const signature = sign(null, signedBytes(statement), privateKey).toString('base64');
  return { format: FORMAT, ...statement, publicKey: publicPem(privateKey), signature };
}

/** With no pinned keys the checkpoint's own is used, which shows that it is undamaged but not who made it. */
export function isSigned(checkpoint: Checkpoint, pinnedKeys: readonly KeyObject[]): boolean {
  try {
    return (pinnedKeys.length > 0 ? pinnedKeys : [createPublicKey(checkpoint.publicKey)]).some((key) =>
      verify(null, signedBytes(checkpoint), key, Buffer.from(checkpoint.signature, 'base64')),
    );
  } catch {
    return false;
  }
}
