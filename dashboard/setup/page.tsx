import type { JSX } from 'preact';
import { linkTo, route } from '../state/route.js';
import { may } from '../state/session.js';
import { t } from '../text/language.js';
import { FirmwareTab } from './firmware.js';
import { RecipesTab } from './recipes.js';
import { SequencesTab } from './sequences.js';
import { TokensTab } from './tokens.js';
import { WorkOrdersTab } from './work-orders.js';

/** In the order in which a new product needs them. */
const TABS = [
  { path: 'firmware', title: 'Firmware', role: 'engineer', Tab: FirmwareTab },
  { path: 'sequences', title: 'Sequences', role: 'engineer', Tab: SequencesTab },
  { path: 'recipes', title: 'Recipes', role: 'engineer', Tab: RecipesTab },
  { path: 'work-orders', title: 'Work orders', role: 'engineer', Tab: WorkOrdersTab },
  { path: 'tokens', title: 'Tokens', role: 'admin', Tab: TokensTab },
] as const;

export function SetupPage(): JSX.Element {
  const tabs = TABS.filter(({ role }) => may(role));
  const current = tabs.find(({ path }) => path === route.value.subject) ?? TABS[0];
  return (
    <main class="page narrow">
      <nav class="tabs">
        {tabs.map(({ path, title }) => (
          <a key={path} href={linkTo('setup', path)} aria-current={path === current.path ? 'page' : undefined}>
            {t(title)}
          </a>
        ))}
      </nav>
      <current.Tab />
    </main>
  );
}
