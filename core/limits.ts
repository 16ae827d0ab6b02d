import { InputError } from './errors.js';

const MIB = 1024 * 1024;

export const LIMITS = {
  slotsPerStation: 256,
  parsedFileBytes: 64 * MIB,
  streamedFileBytes: 8192 * MIB,
  jsonBodyBytes: MIB,
  listRows: 1_000_000,
  queuedJobsPerSlot: 100,
} as const;

export function fileTooLarge(name: string): InputError {
  return new InputError(
    'too-large',
    `${name} is over the limit of ${LIMITS.parsedFileBytes / MIB} MiB for a file.`,
    'Check that it is the right file, or strip its debug information.',
  );
}
