import { CANCELLED, JobError } from '../../core/errors.js';
import type { BoardIdentity, PatchRecord, Progress, SerialTrace } from '../../core/job.js';
import type { UnitValues } from '../../core/recipes/patches.js';
import type { Program } from '../../core/recipes/program.js';

export interface SessionHooks {
  /** Most protected boards hide their UID. This is the chance to refuse it on what is known, before it is wiped. */
  admitProtected?(uid: string | null): Promise<void>;
  /** What was last written to the unit that holds this serial, and what other boards failed to take. */
  recall?(trace: SerialTrace): Promise<{ jobs: { program: Program; passed: boolean }[]; miswritten: PatchRecord[] }>;
  /** Settles who the board is and what it gets. Nothing is erased or written until this resolves. */
  bind?(identity: BoardIdentity): Promise<UnitValues>;
  onProgress?(progress: Progress): void;
  /** Aborting stops the job, unless its boot block is already on its way. */
  signal?: AbortSignal;
}

export function stopIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw signal.reason instanceof JobError ? signal.reason : CANCELLED;
}
