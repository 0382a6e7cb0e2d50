// The schema that most tests use. Tenant 1 has posts 1 to 3, tenant 2 has 4 to 6; 3 and 6 are deleted.

export const schema = `
  CREATE TABLE posts (
    id int PRIMARY KEY, tenant_id int NOT NULL, title text NOT NULL DEFAULT '', deleted_at timestamptz
  );
  CREATE TABLE comments (
    id int PRIMARY KEY, tenant_id int NOT NULL, post_id int NOT NULL REFERENCES posts ON DELETE CASCADE,
    is_deleted boolean NOT NULL DEFAULT false
  );
  INSERT INTO posts SELECT i, (i + 2) / 3, 'post ' || i, CASE WHEN i % 3 = 0 THEN timestamptz '2020-01-01Z' END
  FROM generate_series(1, 6) i;
  INSERT INTO comments VALUES (1, 1, 1, false), (2, 1, 1, true), (3, 1, 3, false), (4, 2, 4, false);`

export const manifest = { filters: { SoftDelete: { type: 'soft-delete' }, Tenant: { type: 'tenant' } } }

export const blog = { schema, manifest }

export const POSTS = 'SELECT id FROM posts ORDER BY id'

/** The blog's manifest with more keys in its filters, or at its top. */
export function manifestWith({ SoftDelete, Tenant, filters, ...top }) {
  return {
    ...top,
    filters: {
      SoftDelete: { type: 'soft-delete', ...SoftDelete },
      Tenant: { type: 'tenant', ...Tenant },
      ...filters,
    },
  }
}
