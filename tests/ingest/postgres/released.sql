-- What the last release's `ingest --follow --dry-run` prints for the table `items`.
CREATE TABLE "public"."orthoplex_NAME_changes" (number bigint GENERATED ALWAYS AS IDENTITY, key text[])
  WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000);
CREATE INDEX ON "public"."orthoplex_NAME_changes" (number);
ALTER TABLE "public"."orthoplex_NAME_changes" REPLICA IDENTITY FULL;
CREATE TABLE "public"."orthoplex_NAME_state" (one boolean PRIMARY KEY DEFAULT true, state jsonb NOT NULL);
ALTER TABLE "public"."orthoplex_NAME_changes" ENABLE ROW LEVEL SECURITY;
ALTER TABLE "public"."orthoplex_NAME_state" ENABLE ROW LEVEL SECURITY;
COMMENT ON TABLE "public"."orthoplex_NAME_changes" IS 'For orthoplex ingest --follow --collection COLLECTION --url URL';
COMMENT ON TABLE "public"."orthoplex_NAME_state" IS 'For orthoplex ingest --follow --collection COLLECTION --url URL';
CREATE FUNCTION "public"."orthoplex_NAME"() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
  SET search_path = pg_catalog, pg_temp SET DateStyle = ISO SET IntervalStyle = iso_8601
  SET extra_float_digits = 3 SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
  AS $orthoplex_NAME$
DECLARE reader text; old_key text[]; new_key text[]; latest bigint;
BEGIN
  IF to_regclass('"public"."orthoplex_NAME_changes"') IS NULL THEN RETURN NULL; END IF;
  IF TG_NARGS = (SELECT count(*) FROM pg_attribute
                 WHERE attrelid = TG_RELID AND attname = ANY (TG_ARGV::name[])) THEN
    FOR place IN 0 .. TG_NARGS - 1 LOOP
      reader := concat_ws(', ', reader, format('concat(($1).%I)', TG_ARGV[place]));
    END LOOP;
    reader := format('SELECT ARRAY[%s]', reader);
    IF TG_OP <> 'INSERT' THEN EXECUTE reader INTO old_key USING OLD; END IF;
    IF TG_OP <> 'DELETE' THEN EXECUTE reader INTO new_key USING NEW; END IF;
  END IF;
  FOR side IN 1 .. CASE WHEN old_key <> new_key THEN 2 ELSE 1 END LOOP
    INSERT INTO "public"."orthoplex_NAME_changes" (key)
      VALUES (CASE side WHEN 1 THEN coalesce(new_key, old_key) ELSE old_key END)
      RETURNING number INTO latest;
    CONTINUE WHEN latest % 1000 <> 0;
    BEGIN
      DELETE FROM "public"."orthoplex_NAME_changes" WHERE number = ANY (ARRAY(SELECT number FROM "public"."orthoplex_NAME_changes"
        WHERE number BETWEEN latest - 1016000 AND latest - 1000000 FOR UPDATE SKIP LOCKED));
      IF FOUND THEN INSERT INTO "public"."orthoplex_NAME_changes" (key) VALUES (NULL); END IF;
    EXCEPTION WHEN serialization_failure THEN NULL;
    END;
  END LOOP;
  RETURN NULL;
END $orthoplex_NAME$;
COMMENT ON FUNCTION "public"."orthoplex_NAME"() IS 'For orthoplex ingest --follow --collection COLLECTION --url URL';
REVOKE ALL ON FUNCTION "public"."orthoplex_NAME"() FROM PUBLIC;
GRANT EXECUTE ON FUNCTION "public"."orthoplex_NAME"() TO "postgres";
CREATE TRIGGER "orthoplex_NAME" AFTER INSERT OR UPDATE OR DELETE ON "public"."items"
  FOR EACH ROW EXECUTE FUNCTION "public"."orthoplex_NAME"('id');
ALTER TABLE "public"."items" ENABLE ALWAYS TRIGGER "orthoplex_NAME";
