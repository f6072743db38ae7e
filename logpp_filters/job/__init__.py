"""The monthly job: what each stage has to do, running that here or on Spark, publishing, status."""
