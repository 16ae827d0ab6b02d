// What `import … from 'gangflash'` gives: programming with no daemon and no database.
export { GangflashError, InputError, JobError, type InputErrorCode, type JobErrorCode } from '../core/errors.js';
export type { JobProgress, JournalEntry } from '../core/events.js';
export { parseImage, summarizeImage, type Image, type ImageFormat, type ImageSummary } from '../core/images/image.js';
export type { Segment } from '../core/images/segments.js';
export type { Job, JobState, Progress } from '../core/job.js';
export type { Phase } from '../core/phases.js';
export { findPart, partNames } from '../core/parts/catalogue.js';
export { definePart } from '../core/parts/definition.js';
export type { Part } from '../core/parts/part.js';
export type { Run } from '../core/run.js';
export type { YieldReport } from '../core/yield.js';
export type { Tracer } from '../workers/links/traced.js';
export { programBoards, type BoardResult, type GangOptions } from '../workers/session/gang.js';
