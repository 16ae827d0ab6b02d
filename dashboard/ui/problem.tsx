import type { JSX } from 'preact';
import { adviceFor } from '../text/advice.js';

interface Props {
  problem: { code: string; message: string; hint: string } | null | undefined;
}

/** What to do, in the reader's language, above the daemon's own words. */
export function ProblemNote({ problem }: Props): JSX.Element | null {
  if (!problem) return null;
  const advice = adviceFor(problem.code);
  const isForProgrammers = problem.code === 'unauthorized' || problem.hint.includes('/docs');
  const hint = isForProgrammers ? [] : problem.hint.split('`');
  return (
    <p class="problem" role="alert">
      {advice && <b>{advice}</b>}
      <span>
        {problem.message} {hint.map((piece, i) => (i % 2 === 1 ? <code key={i}>{piece}</code> : piece))}
      </span>
    </p>
  );
}
