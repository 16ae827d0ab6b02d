import { Command, InvalidArgumentError, Option } from 'commander';
import { describeComplaints, describeSoak } from './report.js';
import { SABOTAGES, soakSabotaged } from './sabotage.js';
import { soak } from './soak.js';

const PROGRESS_MS = 30_000;

const wholeNumber = (least, most) => (text) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
};

const { sabotage, setup, boards, ...common } = new Command('npm run soak --')
  .description('Programs simulated boards amid faults, and compares their memories with the records.')
  .option('--seed <number>', 'decides the boards, their faults and the mishaps', wholeNumber(0, 2 ** 31), 1)
  .option('--boards <count>', 'at least so many, shared among the set-ups', wholeNumber(100, 200_000), 10_000)
  .addOption(new Option('--setup <name>').choices(['embedded', 'external', 'both']).default('both'))
  .option('--slots <count>', 'plain serial slots at the first station (default: 20)', wholeNumber(2, 100))
  .option('--lease <seconds>', 'the lease of the slot processes (default: 4)', wholeNumber(3, 60))
  .addOption(new Option('--disk <method>', 'do not try to mount a tmpfs').choices(['size-limit']))
  .option('--logs <folder>', "keep the product's logs here")
  .option('--sabotage [check]', 'break the product for each check, or each with this in its name, and see it trip')
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse()
  .opts();

// The mount and the database must not be left behind, so the first Ctrl-C only winds the soak down.
const stop = new AbortController();
for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stop.abort());
const options = { ...common, signal: stop.signal };

async function runSoaks() {
  const setups = setup === 'both' ? ['embedded', 'external'] : [setup];
  let isClean = true;
  for (const name of setups) {
    if (stop.signal.aborted) break;
    let shownAt = Date.now();
    const onProgress = (count) => {
      if (Date.now() - shownAt < PROGRESS_MS) return;
      shownAt = Date.now();
      console.error(`${name}: ${count} boards`);
    };
    const result = await soak({ ...options, setup: name, boards: Math.ceil(boards / setups.length), onProgress });
    console.log(`${describeSoak(result)}\n`);
    isClean &&= Object.values(result.complaints).flat().length === 0;
  }
  return isClean;
}

async function runSabotages() {
  const chosen = SABOTAGES.filter(({ check }) => sabotage === true || check.includes(sabotage));
  if (chosen.length === 0) console.error(`No check has "${sabotage}" in its name.`);
  let caught = 0;
  for (const one of chosen) {
    if (stop.signal.aborted) break;
    const { complaints } = await soakSabotaged([one], { ...options, setup: setup === 'both' ? 'embedded' : setup });
    const own = complaints[one.check];
    console.log(`${own.length > 0 ? 'Caught' : 'NOT CAUGHT'}: ${one.what}`);
    console.log(`${describeComplaints(one.check, own.slice(0, 1))}\n`);
    if (own.length > 0) caught++;
  }
  console.log(`${caught} of ${chosen.length} sabotages were caught by their own check.`);
  return caught > 0 && caught === chosen.length;
}

const succeeded = await (sabotage ? runSabotages() : runSoaks());
if (stop.signal.aborted) console.log('The soak was stopped early.');
process.exit(succeeded && !stop.signal.aborted ? 0 : 1);
