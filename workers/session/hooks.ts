import { CANCELLED, JobError } from '../../core/errors.js';
import type { BoardIdentity, Progress } from '../../core/job.js';
import type { UnitValues } from '../../core/recipes/patches.js';

export interface SessionHooks {
  /** A protected board hides its UID. This is the chance to refuse it on what is known, before it is wiped. */
  admitProtected?(): Promise<void>;
  /** Settles who the board is and what it gets. Nothing is erased or written until this resolves. */
  bind?(identity: BoardIdentity): Promise<UnitValues>;
  onProgress?(progress: Progress): void;
  /** Aborting stops the job, unless its boot block is already on its way. */
  signal?: AbortSignal;
}

export function stopIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw signal.reason instanceof JobError ? signal.reason : CANCELLED;
}
