import type { Segment } from '../../core/images/segments.js';
import { JobError } from '../../core/errors.js';
import type { Findings } from '../../core/job.js';
import { hasWriteProtection, writeProtectionChanges } from '../../core/recipes/options.js';
import { acceptsSilence } from '../../core/recipes/program.js';
import type { Settings } from '../../core/recipes/recipe.js';
import { isNoAnswer, isSetback, Refusal } from '../bootloaders/bootloader.js';
import { TRIES, type Chip } from './chip.js';
import { checkChipId, isReadProtected, reportedLevel } from './identify.js';
import { readOptionBlock, setOptions, writeOptionBlock } from './options.js';

function unconfirmed(cause: string, hint = 'Treat the board as unprotected, and program it again.'): JobError {
  return new JobError('protection-unconfirmed', `Protection could not be confirmed: ${cause}.`, hint);
}

/** A board that was pulled out is silent too, so silence counts only after an ACK, and only if the recipe says so. */
function judgeSilence(acknowledged: boolean, settings: Settings): 'silence' {
  if (!acknowledged) throw unconfirmed('the chip fell silent without acknowledging the command');
  if (acceptsSilence(settings)) return 'silence';
  throw unconfirmed(
    'the chip left its bootloader',
    'Keep the boot pin set (on G0 and C0, clear nBOOT_SEL under `options`), or say `acceptSilence: true`.',
  );
}

/** Some chips take up a new level only at their next reset, so a slot that can give one asks twice. */
async function onceLoaded<T>(chip: Chip, ask: () => Promise<T>): Promise<T> {
  const answer = await ask();
  if (answer || !chip.connection.fixture.canReset) return answer;
  await chip.reenter();
  return ask();
}

/** Wipes a read-protected chip. */
export async function unlock(chip: Chip): Promise<void> {
  for (let tries = 0; tries < TRIES && chip.bootloader.unprotect; tries++) {
    chip.touched = true;
    let busyMs = 0;
    try {
      busyMs = await chip.bootloader.unprotect();
    } catch (error) {
      if (!isSetback(error)) throw error;
    }
    await chip.reconnect(busyMs);
    await checkChipId(chip);
    if (await onceLoaded(chip, async () => !(await isReadProtected(chip)))) return;
    chip.findings.retries++;
  }
  throw new JobError(
    'unlock-failed',
    'The chip is still read-protected after being told to unlock.',
    'Switch its power off and on, and try again. Some levels cannot be undone.',
  );
}

/** Erases and writes in a protected sector are acknowledged and lost. */
export async function liftWriteProtection(chip: Chip): Promise<void> {
  const { part, bootloader } = chip;
  if (!part.writeProtection || !part.optionBytes) return;
  const present = await readOptionBlock(chip).catch((error: unknown) => {
    if (error instanceof JobError && error.code === 'options-mismatch') return undefined;
    throw error;
  });
  if (!present || !hasWriteProtection(part, present)) return;
  chip.tracker.enter('unlock');
  chip.touched = true;
  // Verification will show whether it worked.
  await (bootloader.writeUnprotect?.() ?? writeOptionBlock(chip, present, writeProtectionChanges(part, []))).catch(
    (error: unknown) => {
      if (!isSetback(error)) throw error;
    },
  );
  await chip.reconnect();
}

export async function protectSectors(chip: Chip, settings: Settings): Promise<Findings['writeProtection']> {
  const sectors = [...new Set(settings.writeProtect)].sort((a, b) => a - b);
  const { bootloader, part } = chip;
  const wanted = writeProtectionChanges(part, sectors);
  const request = (present: Segment): Promise<void> => {
    if (part.writeProtection?.kind === 'bits')
      return bootloader.writeProtect?.(sectors) ?? writeOptionBlock(chip, present, wanted);
    // Sources disagree on what the command's list means here. The page fields may be wider than this part needs.
    return writeOptionBlock(
      chip,
      present,
      wanted.map((change) => ({ ...change, mask: 0xff })),
    );
  };
  let acknowledged = false;
  try {
    await setOptions(chip, wanted, request, () => (acknowledged = true));
    return { sectors, confirmedBy: 'readback' };
  } catch (error) {
    if (!isNoAnswer(error)) throw error;
    if (settings.protect !== 'none')
      throw unconfirmed(
        'the chip left its bootloader before it could be read-protected',
        'On G0 and C0, clear nBOOT_SEL under `options`.',
      );
    return { sectors, confirmedBy: judgeSilence(acknowledged, settings) };
  }
}

/** Neither open nor final on any family that keeps its level in an option byte. */
const LEVEL_1 = 0xbb;

type Level = 'readout' | 'permanent';

async function requestLevel(chip: Chip, level: Level): Promise<void> {
  const { bootloader, part } = chip;
  const { address, permanent } = part.readProtection!;
  if (bootloader.protect && (level === 'readout' || address === undefined)) return bootloader.protect(level);
  if (address === undefined) throw new Refusal('this bootloader has no such command');
  return writeOptionBlock(chip, await readOptionBlock(chip), [
    { address, value: level === 'readout' ? LEVEL_1 : permanent[0]!, mask: 0xff },
  ]);
}

async function evidenceOf(chip: Chip, level: Level): Promise<'readback' | 'refusal' | undefined> {
  if ((await reportedLevel(chip)) === level) return 'readback';
  if (!(await isReadProtected(chip))) return undefined;
  if (level === 'readout') return 'refusal';
  throw unconfirmed('the chip refuses reads but still answers, which a permanently locked one would not');
}

export async function protectFromReading(
  chip: Chip,
  settings: Settings,
  level: Level,
): Promise<Findings['protection']> {
  for (let tries = 0; tries < TRIES; tries++) {
    let acknowledged = true;
    try {
      await requestLevel(chip, level);
    } catch (error) {
      if (!isSetback(error)) throw error;
      acknowledged = false;
    }
    try {
      await chip.reconnect();
      const confirmedBy = await onceLoaded(chip, () => evidenceOf(chip, level));
      if (confirmedBy) return { level, confirmedBy };
    } catch (error) {
      if (!isNoAnswer(error)) throw error;
      return { level, confirmedBy: judgeSilence(acknowledged, settings) };
    }
    chip.findings.retries++;
  }
  throw unconfirmed(
    'the flash can still be read',
    'Switch its power off and on, and try again: some chips load protection only at power-up.',
  );
}
