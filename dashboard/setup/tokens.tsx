import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { renderSVG } from 'uqr';
import { ROLES } from '../../core/roles.js';
import { apiUrl, list, path, post, request } from '../api/client.js';
import type { Token } from '../api/types.js';
import { localTime } from '../text/format.js';
import { t } from '../text/language.js';
import { ConfirmButton, Dialog } from '../ui/dialog.js';
import { Card, Facts, Table } from '../ui/display.js';
import { Choice, Field, Form } from '../ui/form.js';
import { useLoad } from '../ui/use-load.js';

type NewToken = Token & { token: string };

function Badge({ name, token, onClose }: NewToken & { onClose: () => void }): JSX.Element {
  return (
    <Dialog title={name} onClose={onClose}>
      <p class="warning">{t('Copy the token or print the badge now. It is not shown again.')}</p>
      <img
        class="badge"
        alt={t('Badge')}
        src={`data:image/svg+xml,${encodeURIComponent(renderSVG(token, { border: 4 }))}`}
      />
      <Facts facts={[[t('Token'), token]]} />
      <Facts facts={[[t('Sign-in link'), `${location.origin}${location.pathname}#token=${token}`]]} />
      <button onClick={() => print()}>{t('Print the badge')}</button>
    </Dialog>
  );
}

export function TokensTab(): JSX.Element {
  const tokens = useLoad(() => list<Token>('/tokens'), []);
  const [made, setMade] = useState<NewToken>();
  return (
    <>
      <Card title={t('New token')}>
        <Form
          action={t('Create')}
          submit={(fields) => post<NewToken>('/tokens', fields).then(setMade).then(tokens.reload)}
        >
          <Field label={t('Name')}>
            <input name="name" required />
          </Field>
          <Choice label={t('Role')} name="role" options={ROLES.map((role) => [role, t(role)])} />
        </Form>
      </Card>
      {made && <Badge {...made} onClose={() => setMade(undefined)} />}
      <Card title={t('Tokens')}>
        <Table
          rows={tokens}
          keyOf={({ id }) => id}
          columns={[
            [t('Name'), ({ name }) => <b>{name}</b>],
            [t('Role'), ({ role }) => t(role)],
            [t('Created'), ({ createdAt }) => localTime(createdAt)],
            [
              '',
              ({ id, name, revokedAt }) => (
                <div class="actions">
                  {revokedAt ? (
                    t('Revoked on {time}', { time: localTime(revokedAt) })
                  ) : (
                    <ConfirmButton
                      action={t('Revoke')}
                      consequence={t('{name} is signed out everywhere, and the badge stops working.', { name })}
                      submit={() => request('DELETE', apiUrl(path`/tokens/${id}`)).then(tokens.reload)}
                    />
                  )}
                </div>
              ),
            ],
          ]}
        />
      </Card>
    </>
  );
}
