import { InputError, JobError } from '../../core/errors.js';
import { crc32Of } from '../../core/images/segments.js';
import {
  noFindings,
  verdictOf,
  type BoardIdentity,
  type Outcome,
  type Progress,
  type Verdict,
} from '../../core/job.js';
import { buildUnitImage, type UnitValues } from '../../core/recipes/patches.js';
import type { Program } from '../../core/recipes/program.js';
import { planWrite, type WritePlan } from '../../core/recipes/write-plan.js';
import type { Target } from '../bootloaders/connection.js';
import type { Chip } from './chip.js';
import { Flasher } from './flash.js';
import {
  checkChipId,
  checkFlashSize,
  FactoryData,
  findLayout,
  isReadProtected,
  readSerialTrace,
  readUid,
} from './identify.js';
import { setOptions } from './options.js';
import { liftWriteProtection, protectFromReading, protectSectors, unlock } from './protection.js';
import { Tracker } from './tracker.js';
import { withChip } from './with-chip.js';
import { SpoiltBlock } from './write.js';

const MOST_FRESH_STARTS = 2;

export interface SessionHooks {
  /** A protected board hides its UID. This is the chance to refuse it on what is known, before it is wiped. */
  admitProtected?(): Promise<void>;
  /** Settles who the board is and what it gets. Nothing is erased or written until this resolves. */
  bind?(identity: BoardIdentity): Promise<UnitValues>;
  onProgress?(progress: Progress): void;
  /** Aborting stops the job, unless its boot block is already on its way. */
  signal?: AbortSignal;
}

/** Programs one board. Never throws: whatever goes wrong is in the outcome. */
export async function runSession(program: Program, target: Target, hooks: SessionHooks = {}): Promise<Outcome> {
  const startedAt = new Date().toISOString();
  const findings = noFindings();
  const tracker = new Tracker(findings.phases, (progress) => hooks.onProgress?.(progress));
  let connected: Chip | undefined;
  let verdict: Verdict = { state: 'passed', error: null };
  try {
    await withChip(target, program.part, { findings, tracker, signal: hooks.signal }, (chip) =>
      programChip((connected = chip), program, hooks),
    );
  } catch (error) {
    verdict = verdictOf(error instanceof InputError ? new JobError('recipe-unfit', error.message, error.hint) : error);
    // `refused` promises an untouched board.
    if (verdict.state === 'refused' && connected?.touched) verdict.state = 'faulted';
  }
  tracker.stop();
  return { ...findings, ...verdict, startedAt, finishedAt: new Date().toISOString() };
}

async function programChip(chip: Chip, program: Program, hooks: SessionHooks): Promise<void> {
  const { findings, tracker, part } = chip;
  const { settings } = program;

  tracker.enter('identify');
  await checkChipId(chip);
  const wiped = await isReadProtected(chip);
  if (wiped) await unlockIfAllowed(chip, program, hooks);
  const factory = new FactoryData(chip);
  findings.uid = await readUid(chip, factory);
  await checkFlashSize(chip, factory);
  const layout = await findLayout(chip, program, factory);

  const uid = settings.ignoreUid ? null : findings.uid;
  const trace = uid === null ? await readSerialTrace(chip, program) : { serials: [] };
  chip.stopIfCancelled();
  const values = (await hooks.bind?.({ uid, wiped, ...trace })) ?? { at: new Date() };
  const image = buildUnitImage(program, { ...values, uid: findings.uid });
  findings.patches = image.patches;
  findings.crc32 = crc32Of(image.segments);

  if (settings.onProtected === 'unlock') await liftWriteProtection(chip);
  const plan = planWrite(program, image.segments, layout);
  const flasher = new Flasher(chip, { plan, layout, settings, secrets: image.secrets });
  let optionsChanged = false;
  const applyOptions = async (): Promise<void> => {
    if (program.options.length === 0) return;
    tracker.enter('options');
    optionsChanged = (await setOptions(chip, program.options)) || optionsChanged;
  };
  // Setting options resets the chip, and some come back to their bootloader only while they have no vector table.
  const optionsEarly = part.bootsWhenProgrammed;
  const verifiedBy = await withFreshStarts(() => flasher.run(optionsEarly ? applyOptions : async () => {}));
  if (!optionsEarly) await applyOptions();
  if (optionsChanged) await flasher.spotCheck();
  findings.verifiedBy = verifiedBy;

  await protect(chip, program);
  await finish(chip, program, plan);
}

async function unlockIfAllowed(chip: Chip, { settings }: Program, hooks: SessionHooks): Promise<void> {
  await hooks.admitProtected?.();
  if (settings.onProtected === 'refuse') {
    throw new JobError(
      'read-protected',
      'The chip is read-protected.',
      'Unlocking wipes it. To allow that, say `onProtected: unlock` in the recipe, or pass --unlock.',
    );
  }
  chip.stopIfCancelled();
  chip.tracker.enter('unlock');
  await unlock(chip);
  chip.tracker.enter('identify');
}

async function withFreshStarts<T>(flash: () => Promise<T>): Promise<T> {
  for (let starts = 0; ; starts++) {
    try {
      return await flash();
    } catch (error) {
      if (!(error instanceof SpoiltBlock) || starts === MOST_FRESH_STARTS) throw error;
    }
  }
}

async function protect(chip: Chip, { settings }: Program): Promise<void> {
  if (settings.writeProtect.length === 0 && settings.protect === 'none') return;
  chip.tracker.enter('protect');
  if (settings.writeProtect.length > 0) chip.findings.writeProtection = await protectSectors(chip, settings);
  if (settings.protect !== 'none')
    chip.findings.protection = await protectFromReading(chip, settings, settings.protect);
}

/** The board is good by now, so nothing here can fail it. */
async function finish(chip: Chip, { settings }: Program, plan: WritePlan): Promise<void> {
  const { findings } = chip;
  const entry = plan.boot.spans[0]?.address;
  chip.tracker.enter('finish');
  const outOfReach = findings.protection !== null || findings.writeProtection?.confirmedBy === 'silence';
  if (settings.finish === 'stay' || outOfReach || entry === undefined) return;
  await chip.bootloader
    .start?.(entry)
    .catch(() => findings.warnings.push('The chip did not acknowledge the start of its program.'));
}
